import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { CredentialCards } from "~/features/deploy/credentials/components/credential-cards";
import {
  deleteCredential,
  listCredentials,
  pinHostKeys,
  saveCredential,
} from "~/features/deploy/credentials/manage";
import { ProviderRow } from "~/features/deploy/git-accounts/components/provider-row";
import { linkWithToken, listProviders, unlinkAccount } from "~/features/deploy/git-accounts/linking";
import { obstacle } from "~/features/identity/accounts/actor";
import { ButtonLink } from "~/ui/button";
import { Obstacle } from "~/ui/form";
import { Card } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { SectionHeader } from "~/ui/sections";
import { filled, pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Git");

export const loader = pageLoader(async ({ platform, actor }) => ({
  providers: await listProviders(platform, actor),
  credentials: await listCredentials(platform, actor),
  obstacle: obstacle(actor, "write"),
}));

export const action = pageAction({
  link: async ({ platform, actor, form }) => ({
    notice: `Linked ${(await linkWithToken(platform, actor, filled(form))).login}.`,
  }),
  unlink: ({ platform, actor, form }) => unlinkAccount(platform, actor, form.id ?? ""),
  async save({ platform, actor, form }) {
    const { kind } = await saveCredential(platform, actor, filled(form));
    return {
      notice: kind === "ssh_key" ? "The key is made. Add it to the repository before you deploy." : "Saved.",
    };
  },
  pin: ({ platform, actor, form }) => pinHostKeys(platform, actor, form.id ?? "", {}).then(() => ({})),
  delete: ({ platform, actor, form }) => deleteCredential(platform, actor, form.id ?? ""),
});

export default function Git(): ReactElement {
  const { providers, credentials, obstacle } = useLoaderData<typeof loader>();
  const isLinked = providers.some(({ accounts }) => accounts.length > 0);
  return (
    <div className="space-y-6">
      <SectionHeader
        title="Git"
        description="How Keelson reaches your private repositories and images."
        actions={
          isLinked && (
            <ButtonLink to={paths.add} variant="primary">
              Pick a repository
            </ButtonLink>
          )
        }
      />
      <Card
        title="Your accounts"
        description="Only you can pick repositories through them. Keelson then manages the webhook, and reports each deploy on its commit."
        flush
      >
        {providers.map((provider) => (
          <ProviderRow key={provider.id} provider={provider} />
        ))}
      </Card>
      <div>
        <h2 className="text-base font-semibold">Shared by this workspace</h2>
        <p className="text-muted">Each is used by every app whose address it matches.</p>
      </div>
      <Obstacle.Provider value={obstacle}>
        <CredentialCards credentials={credentials} />
      </Obstacle.Provider>
    </div>
  );
}
