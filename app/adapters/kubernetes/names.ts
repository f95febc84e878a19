// Names come from ids, which never change and which no user chooses, so two things never share one.
import { slugify } from "~/base/text";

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
