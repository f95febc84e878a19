import { and, eq, ne, or, sql } from "drizzle-orm";
import { comparable, readSshAddress } from "~/adapters/git/address";
import { rootApplication } from "~/adapters/kubernetes/applications";
import { rootNameOf } from "~/adapters/kubernetes/plan";
import { manifestText } from "~/adapters/kubernetes/resource";
import { fingerprintOf, generateKeyPair, scanHostKeys } from "~/adapters/ssh";
import { conflict, invalidField, isUserError, orNotFound } from "~/base/errors";
import { isId, newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { lockName, only, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { sealerIn } from "~/base/state/sealing";
import { removeFolder } from "~/base/system/files";
import { apps } from "~/features/apps/apps/tables";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import {
  argoOf,
  inRepository,
  mirrorFolderOf,
  registryHostOf,
  sealSecrets,
  secretsOf,
  type ClusterSecrets,
} from "./connections";
import { isCurrentPlacement } from "./location";
import {
  clusterChangeSchema,
  newClusterSchema,
  type ClusterChoice,
  type ClusterInput,
  type ClusterView,
  type Finding,
} from "./schemas";
import { clusters, placements, type Cluster } from "./tables";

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
async function draftCluster(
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

/**
 * These cannot change while the cluster has apps. That would leave their manifests behind, their claims in another
 * storage class, or their images with no login.
 */
const fixedInUse: Record<string, (cluster: Cluster) => string | null> = {
  branch: ({ branch }) => branch,
  folder: ({ folder }) => folder,
  argo_namespace: ({ argoNamespace }) => argoNamespace,
  storage_class: ({ storageClass }) => storageClass,
  registry: registryHostOf,
};

async function countApps(db: Database, clusterId: string): Promise<number> {
  const isThere = and(ne(apps.desired, "deleted"), or(eq(placements.isTarget, true), isCurrentPlacement));
  const rows = await db
    .select({ count: sql<number>`count(*)::int` })
    .from(placements)
    .innerJoin(apps, eq(apps.id, placements.appId))
    .where(and(eq(placements.clusterId, clusterId), isThere));
  return only(rows).count;
}

async function viewOf(db: Database, cluster: Cluster): Promise<ClusterView> {
  const { id, name, branch, folder, registry } = cluster;
  return {
    id,
    name,
    branch,
    folder,
    registry,
    apps_domain: cluster.appsDomain,
    repo_url: cluster.repoUrl,
    git_username: cluster.gitUsername,
    ssh_public_key: cluster.sshPublicKey,
    host_fingerprints: cluster.hostKeys.map(fingerprintOf),
    registry_username: cluster.registryUsername,
    sealing_certificate: cluster.sealingCertificate,
    argo_url: cluster.argoUrl,
    argo_namespace: cluster.argoNamespace,
    argo_project: cluster.argoProject,
    ingress_class: cluster.ingressClass,
    certificate_issuer: cluster.certificateIssuer,
    storage_class: cluster.storageClass,
    root_application: await manifestText(rootApplication(cluster, rootNameOf(id))),
    apps: await countApps(db, id),
    created_at: cluster.createdAt.toISOString(),
  };
}

async function findCluster(db: Database, actor: Actor, id: string): Promise<Cluster> {
  authorize(actor, "administer");
  const [found] = isId(id) ? await db.select().from(clusters).where(eq(clusters.id, id)).for("update") : [];
  return orNotFound(found, "cluster");
}

/** Every workspace may deploy to every cluster. */
export function clusterChoices({ db }: BasicPlatform): Promise<ClusterChoice[]> {
  const { id, name, appsDomain } = clusters;
  return db.select({ id, name, apps_domain: appsDomain }).from(clusters).orderBy(name);
}

export async function listClusters({ db }: BasicPlatform, actor: Actor): Promise<ClusterView[]> {
  authorize(actor, "administer");
  return Promise.all((await db.select().from(clusters).orderBy(clusters.name)).map((one) => viewOf(db, one)));
}

export async function getCluster({ db }: BasicPlatform, actor: Actor, id: string): Promise<ClusterView> {
  return viewOf(db, await findCluster(db, actor, id));
}

async function checkCluster(tx: Database, before: Cluster, draft: Cluster): Promise<void> {
  const others = await tx.select().from(clusters).where(ne(clusters.id, draft.id));
  if (others.some(({ name }) => name.toLowerCase() === draft.name.toLowerCase()))
    throw conflict(`There is a cluster called "${draft.name}" already. Choose another name.`, "name");
  const placeOf = (one: Cluster): string => [comparable(one.repoUrl), one.branch, one.folder].join(" ");
  const rival = others.find((one) => placeOf(one) === placeOf(draft));
  if (rival)
    throw conflict(`The cluster ${rival.name} has that folder of that branch. Choose another.`, "folder");
  const [field] = Object.entries(fixedInUse).find(([, valueOf]) => valueOf(before) !== valueOf(draft)) ?? [];
  if (field && (await countApps(tx, draft.id)) > 0)
    throw conflict(
      "This cannot change while apps use the cluster. Connect it as a new cluster, and move them there.",
      field,
    );
}

async function saveCluster(
  platform: Platform,
  actor: Actor,
  before: Cluster,
  input: ClusterInput,
): Promise<ClusterView> {
  const { db, keyring } = platform;
  const known = before.sealedSecrets ? secretsOf(keyring, before) : {};
  // This calls DNS and perhaps an SSH host, so it happens before any lock is taken.
  const { draft, secrets } = await draftCluster(platform, before, known, input);
  return db.transaction(async (tx) => {
    await lockName(tx, "clusters");
    if (before.version > 0 && (await findCluster(tx, actor, before.id)).version !== before.version)
      throw conflict("Someone has just changed this cluster. Look at it, then save again.");
    await checkCluster(tx, before, draft);
    const sealedSecrets = sealSecrets(await sealerIn(tx, keyring), draft.id, secrets);
    const row = { ...draft, sealedSecrets, version: before.version + 1 };
    await tx.insert(clusters).values(row).onConflictDoUpdate({ target: clusters.id, set: row });
    await appendEvent(tx, "cluster.saved", { by: actor }, { name: row.name });
    return viewOf(tx, row);
  });
}

export async function createCluster(platform: Platform, actor: Actor, input: unknown): Promise<ClusterView> {
  authorize(actor, "administer");
  const blank: Cluster = {
    id: newId("cluster"),
    name: "",
    version: 0,
    sealedSecrets: "",
    createdAt: new Date(),
    repoUrl: "",
    branch: "main",
    folder: "keelson",
    gitUsername: null,
    sshPublicKey: null,
    hostKeys: [],
    registry: "",
    registryUsername: null,
    argoUrl: null,
    argoNamespace: "argocd",
    argoProject: "default",
    sealingCertificate: "",
    appsDomain: "",
    ingressClass: null,
    certificateIssuer: null,
    storageClass: null,
  };
  return saveCluster(platform, actor, blank, parse(newClusterSchema, input));
}

/** Its apps' manifests follow within seconds. */
export async function updateCluster(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<ClusterView> {
  const before = await findCluster(platform.db, actor, id);
  return saveCluster(platform, actor, before, parse(clusterChangeSchema, input));
}

/** The repository is left as it is. */
export async function deleteCluster(platform: Platform, actor: Actor, id: string): Promise<void> {
  await platform.db.transaction(async (tx) => {
    const { name } = await findCluster(tx, actor, id);
    if ((await countApps(tx, id)) > 0)
      throw conflict("Apps use this cluster. Deploy them elsewhere, or delete them, first.");
    await tx.delete(clusters).where(eq(clusters.id, id));
    await appendEvent(tx, "cluster.deleted", { by: actor }, { name });
  });
  await removeFolder(mirrorFolderOf(platform, id));
}

async function finding(part: Finding["part"], test: () => Promise<string>): Promise<Finding> {
  try {
    return { part, ok: true, message: await test() };
  } catch (error) {
    if (!isUserError(error)) throw error;
    return { part, ok: false, message: error.message };
  }
}

/** Changes nothing. The registry is not tested: only the engine can push, so the first deploy is its test. */
export async function testCluster(platform: Platform, actor: Actor, id: string): Promise<Finding[]> {
  const cluster = await findCluster(platform.db, actor, id);
  await platform.limits.count("outsideCall", actor.userId);
  const argo = argoOf(platform, cluster, platform.shutdown);
  return Promise.all([
    finding("repository", async () => {
      await inRepository(platform, cluster, (git, branch) => git.testPush(branch));
      return "Keelson may push to the manifest repository.";
    }),
    finding("argo_cd", async () => {
      if (!argo) return "Keelson has no access to Argo CD, so deployments end as handed over.";
      if (await argo.application(rootNameOf(id)))
        return "Argo CD accepts the token, and has the root Application.";
      throw conflict("Argo CD accepts the token, but lacks the root Application. Apply it to the cluster.");
    }),
  ]);
}
