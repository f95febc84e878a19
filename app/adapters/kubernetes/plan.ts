import { slugify } from "~/base/text";
import type { Login } from "../git/route";
import type { RepositoryAccess } from "../restic/location";
import type { Launch } from "../runtimes/launch";

/** Where Argo CD finds a cluster's manifests. */
export interface ManifestSource {
  repoUrl: string;
  branch: string;
  folder: string;
  argoNamespace: string;
  argoProject: string;
}

export interface ClusterSetup extends ManifestSource {
  /** The public certificate of the Sealed Secrets controller, in PEM. */
  sealingCertificate: string;
  ingressClass: string | null;
  /** A cert-manager ClusterIssuer. */
  certificateIssuer: string | null;
  storageClass: string | null;
}

export interface BackupPlan {
  access: RepositoryAccess;
  /** The cluster may still read the restic repository, but takes no backups. */
  isPaused?: boolean;
  cron: string;
  retention: Partial<Record<"last" | "hourly" | "daily" | "weekly" | "monthly" | "yearly", number>>;
  resticImage: string;
  /** The id of the latest backup that someone asked for. */
  requestId: string | null;
  restore: { id: string; snapshotId: string; volumeId: string } | null;
}

/** All that an app's manifests are made from. */
export interface AppPlan {
  name: string;
  namespace: string;
  deployment: { id: string; number: number };
  /** Pinned by digest. */
  image: string;
  pullLogin: (Login & { registry: string }) | null;
  /** A shell command in place of the image's own. */
  command: string | null;
  releaseCommand: string | null;
  /** Without these, each command replaces the entry point and goes through a shell. */
  launches?: Record<"start" | "release", Launch> | null;
  variables: Record<string, string>;
  /** Null for a worker. */
  web: { port: number; healthPath: string | null; hosts: [string, ...string[]] } | null;
  healthTimeoutSeconds: number;
  drainSeconds: number;
  replicas: number;
  limits: { memoryMb: number; cpus: number };
  volumes: { id: string; name: string; path: string; sizeGb: number; refills: boolean }[];
  files: { name: string; path: string; content: string; executable: boolean }[];
  backups: BackupPlan | null;
}

// Names come from ids, which never change and which no user chooses, so two things never share one.

export const labels = { app: "keelson.dev/app", workspace: "keelson.dev/workspace" } as const;
export const deploymentAnnotation = "keelson.dev/deployment";

/** An id as a DNS label. */
export function nameOfId(id: string): string {
  return id.replace("_", "-");
}

function randomPart(id: string): string {
  return id.slice(id.indexOf("_") + 1);
}

export function namespaceOf(workspaceId: string): string {
  return `keelson-${randomPart(workspaceId)}`;
}

/** At most 33 characters, since K8up adds to it for its jobs' names. It begins with a letter, as a Service's name must. */
export function resourceNameOf({ id, subdomain }: { id: string; subdomain: string }): string {
  return `${slugify(subdomain.replace(/^[^a-z]+/, ""), 16) || "app"}-${randomPart(id)}`;
}

export function rootNameOf(clusterId: string): string {
  return `keelson-root-${randomPart(clusterId)}`;
}

/** Where K8up mounts a claim, and so the path of its snapshots. */
export function snapshotPathOf(volumeId: string): string {
  return `/data/${nameOfId(volumeId)}`;
}
