import { readSshAddress } from "~/adapters/git/address";
import { generateKeyPair, scanHostKeys } from "~/adapters/ssh";
import { invalidField, isUserError } from "~/base/errors";
import type { Platform } from "~/features/platform";
import { registryHostOf, type ClusterSecrets } from "./connections";
import type { ClusterInput } from "./schemas";
import type { Cluster } from "./tables";

const columnOf = {
  name: "name",
  repo_url: "repoUrl",
  branch: "branch",
  folder: "folder",
  git_username: "gitUsername",
  host_keys: "hostKeys",
  registry: "registry",
  registry_username: "registryUsername",
  sealing_certificate: "sealingCertificate",
  apps_domain: "appsDomain",
  argo_url: "argoUrl",
  argo_namespace: "argoNamespace",
  argo_project: "argoProject",
  ingress_class: "ingressClass",
  certificate_issuer: "certificateIssuer",
  storage_class: "storageClass",
} as const satisfies Partial<Record<keyof ClusterInput, keyof Cluster>>;

function hostOf(address: string | null): string {
  const ssh = readSshAddress(address ?? "");
  return ssh ? `${ssh.hostname}:${ssh.port}` : address ? new URL(address).origin : "";
}

function blaming<T>(field: keyof ClusterInput, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => {
    throw isUserError(error) ? invalidField(field, error.message) : error;
  });
}

/** A secret that is left out stays, but is never carried over to another host. */
function secretsFor(
  before: Cluster,
  draft: Cluster,
  known: ClusterSecrets,
  input: ClusterInput,
): ClusterSecrets {
  const pick = (
    given: string | null | undefined,
    old: string | undefined,
    isSameHost: boolean,
  ): string | undefined => (given === undefined && isSameHost ? old : (given ?? undefined));
  const isSameGitHost = hostOf(before.repoUrl) === hostOf(draft.repoUrl);
  const isSameRegistry = registryHostOf(before) === registryHostOf(draft);
  const isSameArgo = hostOf(before.argoUrl) === hostOf(draft.argoUrl);
  const secrets = {
    gitPassword: pick(input.git_password, known.gitPassword, isSameGitHost && draft.gitUsername !== null),
    sshPrivateKey: readSshAddress(draft.repoUrl) && known.sshPrivateKey,
    registryPassword: pick(
      input.registry_password,
      known.registryPassword,
      isSameRegistry && draft.registryUsername !== null,
    ),
    argoToken: pick(input.argo_token, known.argoToken, isSameArgo),
  };
  const pairs = [
    ["git_username", draft.gitUsername, "git_password", secrets.gitPassword],
    ["registry_username", draft.registryUsername, "registry_password", secrets.registryPassword],
    ["argo_url", draft.argoUrl, "argo_token", secrets.argoToken],
  ] as const;
  for (const [field, value, secretField, secret] of pairs) {
    if (value && !secret)
      throw invalidField(secretField, "Enter it. A saved one is not sent to another host.");
    if (secret && !value) throw invalidField(field, "Enter this too, or leave the secret out.");
  }
  return secrets;
}

/** The cluster as it would be with these settings. Nothing is saved. */
export async function draftCluster(
  { guard, folder }: Platform,
  before: Cluster,
  known: ClusterSecrets,
  input: ClusterInput,
): Promise<{ draft: Cluster; secrets: ClusterSecrets }> {
  const given = Object.entries(columnOf).map(([field, column]) => [
    column,
    input[field as keyof typeof columnOf],
  ]);
  const draft: Cluster = {
    ...before,
    ...Object.fromEntries(given.filter(([, value]) => value !== undefined)),
  };
  const secrets = secretsFor(before, draft, known, input);
  const ssh = readSshAddress(draft.repoUrl);
  await blaming("repo_url", guard.resolve(new URL(ssh ? `https://${ssh.hostname}` : draft.repoUrl)));
  await blaming("registry", guard.resolve(new URL(`https://${draft.registry}`)));
  if (draft.argoUrl) await blaming("argo_url", guard.resolve(new URL(draft.argoUrl)));

  if (!ssh) return { draft: { ...draft, sshPublicKey: null, hostKeys: [] }, secrets };
  if (!input.host_keys && hostOf(before.repoUrl) !== hostOf(draft.repoUrl))
    draft.hostKeys = await blaming("repo_url", scanHostKeys(guard, ssh));
  if (!secrets.sshPrivateKey)
    ({ privateKey: secrets.sshPrivateKey, publicKey: draft.sshPublicKey } = await generateKeyPair(
      folder.work,
    ));
  return { draft, secrets };
}
