import { and, eq, isNull, not, or, sql } from "drizzle-orm";
import { publish } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import { addJob } from "~/base/state/jobs";
import { minute, withDeadline } from "~/base/time";
import { readApp } from "~/features/apps/apps/access";
import type { Platform } from "~/features/platform";
import { everyEdgeHas, someEdgeDrains } from "../routing/edges";
import { backUpBeforeStop } from "./data-hooks";
import { collectOutput } from "./output";
import { replicas } from "./tables";

/** Between SIGTERM and SIGKILL. */
export const stopGraceSeconds = 30;

const isRetiring = eq(replicas.state, "retiring");

/** The retiring replicas that no request needs any more, or whose time to drain is up. */
export async function drainedReplicaIds(db: Database): Promise<string[]> {
  const leftEveryEdge = everyEdgeHas(replicas.routeVersion);
  await db
    .update(replicas)
    .set({ drainUntil: sql`now() + make_interval(secs => ${replicas.drainSeconds})` })
    .where(and(isRetiring, isNull(replicas.drainUntil), leftEveryEdge));
  const isDrained = or(not(someEdgeDrains(replicas.id)), sql`${replicas.drainUntil} <= now()`);
  const rows = await db
    .select({ id: replicas.id })
    .from(replicas)
    .where(and(isRetiring, leftEveryEdge, isDrained));
  return rows.map(({ id }) => id);
}

/** The job `retire_replica`: stops a drained replica, keeps its last output, and removes it. */
export async function retireReplica(platform: Platform, id: string): Promise<void> {
  const { db, runtime, shutdown } = platform;
  const [replica] = await db
    .select()
    .from(replicas)
    .where(and(eq(replicas.id, id), isRetiring));
  if (!replica) return;
  const app = await readApp(db, replica.appId);
  // A failure is on record and raises its event. It must not keep an app running that was told to stop.
  if (app)
    await backUpBeforeStop(platform, app, replica, shutdown, () => undefined).catch(() =>
      shutdown.throwIfAborted(),
    );
  await runtime.stop(id, stopGraceSeconds);
  await withDeadline(
    { ms: minute, reason: new Error("The last output took too long to read."), parent: shutdown },
    async (signal) => {
      while (!(await collectOutput(platform, id, { follow: false, signal }))) signal.throwIfAborted();
    },
  ).catch((err: unknown) =>
    platform.log.warn({ err, replica: id }, "A replica's last output was not stored"),
  );
  shutdown.throwIfAborted();
  await runtime.remove(id);
  await db.transaction(async (tx) => {
    await tx.delete(replicas).where(eq(replicas.id, id));
    await addJob(tx, "prune_app", replica.appId);
    await publish(tx, "replicas", `events:${replica.workspaceId}`);
  });
}
