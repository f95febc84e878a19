import type { ReactElement, ReactNode } from "react";
import { Confirm } from "~/ui/confirm";
import { FieldGrid, Fold, SecretField, TextArea, TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Copyable } from "~/ui/notice";
import { Card } from "~/ui/page";
import type { CredentialView } from "../schemas";

function CredentialLine({ credential }: { credential: CredentialView }): ReactElement {
  const { id, address, username, public_key: publicKey } = credential;
  return (
    <li className="space-y-2 pb-4 not-last:border-b">
      <div className="flex flex-wrap items-center gap-2">
        <p className="min-w-0 grow wrap-anywhere">
          <code className="text-[13px]">{address}</code>{" "}
          {username && <span className="text-muted">as {username}</span>}
        </p>
        {publicKey && (
          <Confirm
            button="Pin again"
            label={`Pin the host keys of ${address} again`}
            small
            title="Trust the keys that the host shows now?"
            consequence="Do this only if the host has announced new keys, and compare the fingerprints afterwards. Otherwise someone may be posing as it."
            confirm="Pin the new keys"
            posts={{ intent: "pin", about: { id } }}
          />
        )}
        <Confirm
          button="Delete"
          label={`Delete the credential for ${address}`}
          small
          title={`Delete the credential for ${address}?`}
          consequence="Apps that need it keep running, but their next deploy fails."
          confirm="Delete credential"
          posts={{ intent: "delete", about: { id } }}
        />
      </div>
      {publicKey && (
        <>
          <Copyable text={publicKey} label={`Copy the public key for ${address}`} />
          <p className="text-xs text-muted">
            Add it to the repository's deploy keys; read access is enough. The host's pinned keys:
          </p>
          <ul className="font-mono text-xs text-muted wrap-anywhere">
            {credential.host_fingerprints.map((fingerprint) => (
              <li key={fingerprint}>{fingerprint}</li>
            ))}
          </ul>
        </>
      )}
    </li>
  );
}

interface KindProps {
  kind: CredentialView["kind"];
  title: string;
  description: string;
  opener: string;
  button: string;
  credentials: CredentialView[];
  children: ReactNode;
}

function KindCard({
  kind,
  title,
  description,
  opener,
  button,
  credentials,
  children,
}: KindProps): ReactElement {
  const own = credentials.filter((one) => one.kind === kind);
  return (
    <Card title={title} description={description}>
      {own.length > 0 && (
        <ul className="space-y-4 border-b">
          {own.map((credential) => (
            <CredentialLine key={credential.id} credential={credential} />
          ))}
        </ul>
      )}
      <Form intent="save" about={{ kind }} clearsOnSuccess>
        <Fold title={opener} names={["address", "username", "password", "host_keys"]} plain>
          {children}
          <Submit variant="plain">{button}</Submit>
        </Fold>
        <Outcome />
      </Form>
    </Card>
  );
}

const loginFields = (
  <FieldGrid>
    <TextField name="username" label="User name" required />
    <SecretField name="password" label="Password or token" required />
  </FieldGrid>
);

export function CredentialCards({ credentials }: { credentials: CredentialView[] }): ReactElement {
  return (
    <>
      <KindCard
        kind="ssh_key"
        title="Deploy keys"
        description="For a repository on any SSH server. Give the app the same SSH address."
        opener="Make a deploy key"
        button="Make the key"
        credentials={credentials}
      >
        <TextField
          name="address"
          label="SSH address"
          placeholder="git@example.com:owner/repository.git"
          required
          code
        />
        <TextArea
          name="host_keys"
          label="The host's keys"
          placeholder="Trust the keys that the host shows now"
          hint="Optional: lines as in known_hosts."
          rows={2}
          code
        />
      </KindCard>
      <KindCard
        kind="password"
        title="Git passwords"
        description="For any git server over HTTPS."
        opener="Add a git password"
        button="Save the password"
        credentials={credentials}
      >
        <TextField
          name="address"
          label="Repository or host"
          placeholder="https://git.example.com"
          hint="It is sent to this address and those under it, and to no other."
          required
          code
        />
        {loginFields}
      </KindCard>
      <KindCard
        kind="registry"
        title="Image registries"
        description="For private images, and the images that a Dockerfile starts from."
        opener="Add a registry login"
        button="Save the login"
        credentials={credentials}
      >
        <TextField
          name="address"
          label="Registry"
          placeholder="registry.example.com"
          hint="The host that the images' names begin with."
          required
          code
        />
        {loginFields}
      </KindCard>
    </>
  );
}
