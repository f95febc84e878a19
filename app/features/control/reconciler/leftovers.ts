// What the engine holds that the database does not know of yet, or no longer does.
import { and, eq, isNotNull, isNull, not } from "drizzle-orm";
import { surveyStores } from "~/adapters/stores";
import { newId } from "~/base/ids";
import { ago, day, minute } from "~/base/time";
import { supports } from "~/features/capabilities";
import { deployments } from "~/features/deploy/deployments/tables";
import { withoutRow } from "~/features/deploy/instances/decisions";
import { readInstances } from "~/features/deploy/instances/queries";
import { instances, isReplica } from "~/features/deploy/instances/tables";
import { eachChoreItem, eachItem } from "~/features/isolation";
import type { Platform } from "~/features/platform";
import { databases } from "~/features/storage/databases/tables";
import { spareStores } from "~/features/storage/operations/tables";
import { volumes } from "~/features/storage/volumes/tables";

/** Stores and deployments that have been looked at, and left as they are. */
const passedOver = new Set<string>();

/**
 * Docker makes a volume for any container that mounts it, so a task that is created just after a store's removal brings
 * it back, empty. One with anything in it stays: the control database may have been put back to before it was made.
 */
export async function removeEmptyOrphans(platform: Platform): Promise<void> {
  const { db, runtime, shutdown } = platform;
  const unused = (await runtime.tasks.unusedStores?.(ago(minute))) ?? [];
  if (unused.length === 0) return;
  const rows = await db
    .select({ id: volumes.storeId })
    .from(volumes)
    .union(db.select({ id: databases.storeId }).from(databases))
    .union(db.select({ id: spareStores.id }).from(spareStores));
  const known = new Set(rows.map(({ id }) => id));
  const orphans = unused.filter((id) => !known.has(id) && !passedOver.has(id)).map((id) => ({ id }));
  await eachItem(platform, "Removing an empty store", orphans, async (_, { id }) => {
    const context = { tasks: runtime.tasks, owner: newId("measure"), signal: shutdown };
    if ((await surveyStores(context, [id])).get(id)?.isEmpty) await runtime.tasks.removeStore(id);
    else passedOver.add(id);
  });
}

/** A release from before Keelson read images must warn of an unkept volume before a restart loses its data. */
export async function readRunningImages(platform: Platform): Promise<void> {
  const { db, runtime } = platform;
  if (!supports(runtime, "images")) return;
  const { id, appId, workspaceId, artifactId, imageFacts } = deployments;
  const unread = await db
    .selectDistinct({ id, appId, workspaceId, artifactId })
    .from(deployments)
    .innerJoin(instances, eq(instances.deploymentId, id))
    .where(and(eq(deployments.status, "live"), isNull(imageFacts), isNotNull(artifactId)));
  const due = unread.filter((one) => !passedOver.has(one.id));
  await eachItem(platform, "Reading a running app's image", due, async (_, release) => {
    const artifact = [release, release.artifactId ?? ""] as const;
    if (!(await runtime.hasArtifact(...artifact))) return void passedOver.add(release.id);
    const facts = await runtime.describeImage(...artifact);
    await db.update(deployments).set({ imageFacts: facts }).where(eq(id, release.id));
  });
}

/** Tasks outside operations, such as downloads, that a crash has left. */
export async function endStrayTasks(platform: Platform): Promise<void> {
  const { tasks } = platform.runtime;
  const stray = [...(await tasks.owners())].flatMap(([id, since]) => (since < ago(2 * day) ? { id } : []));
  await eachChoreItem(platform, "Ending a stray task", stray, (_, { id }) => tasks.end(id));
}

/** Commands with no row: those of version 1, and those whose node was out of reach when they were ended. */
export async function endOrphanedCommands(platform: Platform): Promise<void> {
  const { tasks } = platform.runtime;
  const commands = [...(await tasks.owners()).keys()]
    .filter((id) => /^(run|sidecar)_/.test(id))
    .map((id) => ({ id }));
  if (commands.length === 0) return;
  const orphans = withoutRow(commands, await readInstances(platform.db, not(isReplica)));
  await eachItem(platform, "Ending an orphaned command", orphans, (_, { id }) => tasks.end(id));
}
