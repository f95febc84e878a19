// Instances that run one command and end. A release command goes on through a restart of Keelson, like a replica. The
// others have a process of Keelson's attached, and the runtime knows each as a task whose owner is the instance's id.
import { and, eq } from "drizzle-orm";
import type { InstanceSpec } from "~/adapters/runtimes/runtime";
import { failure } from "~/base/errors";
import { publish } from "~/base/state/bus";
import { only, type Database } from "~/base/state/database";
import { fromNow, second, sleep } from "~/base/time";
import { lockApp, ownerOf } from "~/features/apps/apps/access";
import { mainProcess, type App } from "~/features/apps/apps/tables";
import type { CommandUse } from "~/features/apps/variables/app-command";
import { abortWhen } from "~/features/attempts";
import type { Platform } from "~/features/platform";
import { readInstances } from "./queries";
import { specOf } from "./spec";
import { instances, type InstanceRow } from "./tables";

const lease = { renewEveryMs: 5 * second, lastsMs: 20 * second };

type NewCommand = Pick<InstanceRow, "id" | "purpose" | "deploymentId" | "volumeIds">;

/** Writes the row of an instance that is no replica, or takes over the one that a crash left. The caller holds the app's lock. */
export async function addCommand(tx: Database, app: App, command: NewCommand): Promise<InstanceRow> {
  const leaseUntil = command.purpose === "release" ? null : fromNow(lease.lastsMs);
  const fresh = { ...command, state: "running" as const, leaseUntil, endReason: null };
  const row = { ...fresh, ...ownerOf(app), process: mainProcess, name: command.purpose };
  return only(
    await tx
      .insert(instances)
      .values(row)
      .onConflictDoUpdate({ target: instances.id, set: fresh })
      .returning(),
  );
}

/** Runs the work that starts a command's container and waits for it. The signal aborts if the command is told to end. */
export async function attachTo<T>(
  platform: Platform,
  { id }: InstanceRow,
  parent: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const { db, bus, log } = platform;
  async function renew(): Promise<Error | undefined> {
    const [row] = await db
      .update(instances)
      .set({ leaseUntil: fromNow(lease.lastsMs) })
      .where(eq(instances.id, id))
      .returning();
    if (row?.state === "running") return undefined;
    return failure(`The command was stopped because ${row?.endReason ?? lostContact}.`);
  }
  try {
    return await abortWhen(
      bus,
      { topic: `instance:${id}`, everyMs: lease.renewEveryMs, check: renew, parent },
      work,
    );
  } finally {
    // If this fails the lease lapses, and the reconciler tries again.
    await removeCommand(platform, id).catch((err: unknown) =>
      log.warn({ err, instance: id }, "A command was not cleared away"),
    );
  }
}

/** The replica that a backup command runs beside. While the app does not run there is only its release and its volumes. */
export type Beside = InstanceRow | Pick<InstanceRow, "deploymentId" | "volumeIds">;

/** Gives a backup's dump command, or a custom backup or restore command, an instance of its own. */
export async function withBackupInstance(
  platform: Platform,
  app: App,
  beside: Beside,
  { owner, signal }: CommandUse,
  work: (spec: InstanceSpec, use: CommandUse) => Promise<void>,
): Promise<void> {
  // The same id as in an interrupted attempt, whose container is then ended first.
  const id = `sidecar_${owner}`;
  const { deploymentId, volumeIds } = beside;
  // A holder that has seen the last instance go may be changing the data by now, so only its own command may start.
  async function tryToAdd(tx: Database): Promise<InstanceRow | undefined> {
    const { heldBy } = (await lockApp(tx, app.id)) ?? {};
    const isAwaited = (await tx.$count(instances, eq(instances.id, "id" in beside ? beside.id : owner))) > 0;
    if ("id" in beside && !isAwaited)
      throw failure("The app was stopped before its backup command began. Try again.");
    const mayStart = !heldBy || heldBy === owner || isAwaited;
    return mayStart ? addCommand(tx, app, { id, purpose: "backup", deploymentId, volumeIds }) : undefined;
  }
  let added: InstanceRow | undefined;
  while (!(added = await platform.db.transaction(tryToAdd))) {
    await sleep(200, signal);
    signal.throwIfAborted();
  }
  const instance = added;
  await attachTo(platform, instance, signal, async (signal) => {
    await platform.runtime.tasks.end(id);
    await work(await specOf(platform, app, instance), { owner: id, signal });
  });
}

const lostContact = "Keelson lost contact with it";

/** The row goes only after the container has, since its absence lets others at the app's data. */
export async function removeCommand({ db, runtime }: Platform, id: string): Promise<void> {
  const [row] = await readInstances(db, eq(instances.id, id));
  await (row?.purpose === "release" ? runtime.remove(id) : runtime.tasks.end(id));
  await db.delete(instances).where(eq(instances.id, id));
  await publish(db, "replicas");
}

/** Tells the app's `keelson run` commands to end. A backup command is left to finish. The caller holds the app's lock. */
export async function endCommands(tx: Database, appId: string, endReason: string): Promise<void> {
  const ending = await tx
    .update(instances)
    .set({ state: "retiring", endReason })
    .where(and(eq(instances.appId, appId), eq(instances.purpose, "run"), eq(instances.state, "running")))
    .returning({ id: instances.id });
  for (const { id } of ending) await publish(tx, `instance:${id}`);
}
