import type { ReactElement } from "react";
import { buttonClass } from "~/ui/button";
import { Confirm } from "~/ui/confirm";
import { FieldGrid, Fold, SecretField, TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { paths } from "~/ui/paths";
import { Status } from "~/ui/status";
import type { GitAccountView, ProviderView } from "../schemas";

function AccountLine({
  account,
  provider,
}: {
  account: GitAccountView;
  provider: ProviderView;
}): ReactElement {
  const name = `${account.login} at ${new URL(account.base_url).host}`;
  const canUseOAuth = provider.oauth && account.base_url === provider.base_url;
  return (
    <li className="flex flex-wrap items-center gap-x-3 gap-y-1">
      <span className="wrap-anywhere">{name}</span>
      <Status of={account.status} />
      <span className="grow text-xs text-muted">
        {account.status === "reconnect"
          ? `The host refuses its token. ${canUseOAuth ? "Link it again, or paste" : "Paste"} a new token; its apps stay connected.`
          : account.method === "oauth"
            ? "By OAuth"
            : "By token"}
      </span>
      <Confirm
        button="Unlink"
        label={`Unlink ${name}`}
        small
        title={`Unlink ${name}?`}
        consequence="Its apps keep running, but fetch no private repository and report no status until you choose another account for them. Their webhooks stay at the host."
        confirm="Unlink account"
        posts={{ intent: "unlink", about: { id: account.id } }}
      />
    </li>
  );
}

export function ProviderRow({ provider }: { provider: ProviderView }): ReactElement {
  const { id, name, oauth, accounts } = provider;
  return (
    <section aria-label={name} className="space-y-3 px-5 py-4 not-first:border-t">
      <div className="flex min-h-7 flex-wrap items-center justify-between gap-2">
        <h3 className="font-semibold">
          {name}
          {provider.self_hosted_name && (
            <span className="font-normal text-muted"> or {provider.self_hosted_name}</span>
          )}
        </h3>
        {oauth && (
          <a
            href={paths.oauth(id)}
            className={buttonClass({ variant: accounts.length > 0 ? "plain" : "primary", small: true })}
          >
            Link {name}
          </a>
        )}
      </div>
      {accounts.length > 0 && (
        <ul className="space-y-2">
          {accounts.map((account) => (
            <AccountLine key={account.id} account={account} provider={provider} />
          ))}
        </ul>
      )}
      <Form intent="link" about={{ provider: id }} clearsOnSuccess>
        <Fold title="Paste an access token" names={["token", "base_url", "email"]} plain>
          <FieldGrid>
            <SecretField
              name="token"
              label="Access token"
              required
              hint={
                <>
                  <a href={provider.token_url} target="_blank" rel="noreferrer" className="link">
                    Make one at {name}.
                  </a>{" "}
                  {provider.token_permissions}
                </>
              }
            />
            {provider.self_hosted_name ? (
              <TextField
                name="base_url"
                label="Host address"
                placeholder={provider.base_url}
                hint="Only if you run your own."
                code
              />
            ) : (
              <TextField name="email" label="Atlassian account's email" type="email" required />
            )}
          </FieldGrid>
          <Submit variant="plain">Link with the token</Submit>
        </Fold>
        <Outcome />
      </Form>
    </section>
  );
}
