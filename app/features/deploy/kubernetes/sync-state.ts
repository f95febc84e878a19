import { appFolderOf } from "~/adapters/kubernetes/applications";
import type { ApplicationState } from "~/adapters/kubernetes/argo";
import type { Platform } from "~/features/platform";
import { inRepository } from "./connections";
import type { Placed } from "./location";
import { namesOf } from "./plan";

/** Whether a revision that Argo CD names has the manifests in question. */
export type IsOurs = (revision: string | null) => Promise<boolean>;

export type SyncState = { is: "healthy" } | { is: "waiting" } | { is: "failed"; why: string };

/**
 * Argo CD follows the branch, so it may skip a commit for a later one. The later one counts if the app's folder is the
 * same in both.
 */
export function sameAs(platform: Platform, { app, cluster }: Placed, commit: string): IsOurs {
  const known = new Map([[commit, true]]);
  const folder = appFolderOf(cluster, namesOf(app));
  return async (revision) => {
    if (!revision) return false;
    const answer =
      known.get(revision) ??
      (await inRepository(platform, cluster, (git, branch) =>
        git.isSameFolder(branch, folder, [commit, revision]),
      ));
    known.set(revision, answer);
    return answer;
  };
}

/** An earlier revision's health, good or bad, says nothing of this one. */
export async function syncStateOf(state: ApplicationState, isOurs: IsOurs): Promise<SyncState> {
  const { sync, health, revision, operation, remarks } = state;
  if (operation?.phase === "running") return { is: "waiting" };
  const isApplied = sync === "Synced" && (await isOurs(revision));
  if (isApplied && health === "Healthy") return { is: "healthy" };
  if (operation?.phase === "failed" && (await isOurs(operation.revision)))
    return { is: "failed", why: [`Argo CD could not sync it: ${operation.message}`, ...remarks].join("\n") };
  if (isApplied && health === "Degraded")
    return { is: "failed", why: ["Argo CD reports it as degraded.", ...remarks].join("\n") };
  return { is: "waiting" };
}
