import { and, eq, sql } from "drizzle-orm";
import { failure } from "~/base/errors";
import { publish } from "~/base/state/bus";
import { lockName, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { toStorable } from "~/base/text";
import { day, hour, second, withDeadline } from "~/base/time";
import { abortWhen, explainFailure, interruptedTooOften, maxAttempts, Overtaken } from "~/features/attempts";
import type { Platform } from "~/features/platform";
import { hasEnded, operationKinds, type OperationKind } from "./kinds";
import { announceOperation, mayStart, resumeOperations } from "./queue";
import { Run, type Work, type WorkResult } from "./run";
import { removeScratchOf } from "./spare-stores";
import { isOpen, operations, type Operation } from "./tables";

const timing = { runMs: day, cleanUpMs: 2 * hour, cleanUpWhileStoppingMs: 4 * second };

export async function readOperation(db: Database, id: string): Promise<Operation | undefined> {
  return (await db.select().from(operations).where(eq(operations.id, id)))[0];
}

function claim({ db }: Platform, id: string): Promise<Operation | undefined> {
  return db.transaction(async (tx) => {
    await lockName(tx, "operations");
    const [claimed] = await tx
      .update(operations)
      .set({
        status: sql`case when status = 'queued' then 'running' else status end`,
        attempts: sql`attempts + 1`,
        startedAt: sql`coalesce(started_at, now())`,
        isClean: false,
      })
      .where(and(eq(operations.id, id), isOpen, sql`(status <> 'queued' or ${mayStart})`))
      .returning();
    if (claimed) await announceOperation(tx, claimed);
    return claimed;
  });
}

/** Returns whether nothing is left. A stop of Keelson gives it a moment, so that no app stays paused. */
async function cleanUp(platform: Platform, work: Work, id: string, attempts: number): Promise<boolean> {
  const { db, runtime, shutdown, log } = platform;
  const operation = await readOperation(db, id);
  if (operation?.attempts !== attempts) return false;
  const limit = shutdown.aborted
    ? { ms: timing.cleanUpWhileStoppingMs }
    : { ms: timing.cleanUpMs, parent: shutdown };
  try {
    await withDeadline({ ...limit, reason: new Error("The clean-up took too long.") }, async (signal) => {
      await runtime.tasks.end(id).finally(() => work.cleanUp?.(new Run(platform, operation, signal)));
      await removeScratchOf(platform, id);
    });
    return true;
  } catch (err) {
    if (!shutdown.aborted)
      log.warn({ err, operation: id }, "An operation's clean-up failed, and will be tried again");
    return false;
  }
}

async function attempt(
  platform: Platform,
  work: Work,
  claimed: Operation,
): Promise<WorkResult & { warnings: string[] }> {
  const { bus, db, shutdown } = platform;
  const reason = failure("It was stopped at its time limit of a day. Check the destination's speed.");
  let warnings: string[] = [];
  try {
    if (claimed.cancelledBy) throw new Overtaken();
    if (claimed.attempts > maxAttempts && !claimed.isCommitted)
      throw failure(interruptedTooOften("this", "try again"));
    const check = async (): Promise<Error | undefined> => {
      const now = await readOperation(db, claimed.id);
      return now?.attempts !== claimed.attempts || now.cancelledBy !== null ? new Overtaken() : undefined;
    };
    const outcome = await withDeadline({ ms: timing.runMs, reason, parent: shutdown }, (parent) =>
      abortWhen(bus, { topic: `operation:${claimed.id}`, check, parent }, (signal) => {
        const run = new Run(platform, claimed, signal);
        ({ warnings } = run);
        return work.run(run);
      }),
    );
    return { ...outcome, warnings };
  } catch (error) {
    return {
      error: shutdown.aborted
        ? "Keelson was stopped."
        : explainFailure(platform, claimed.id, error, "try again"),
      warnings,
    };
  }
}

async function raiseEvent(tx: Database, ended: Operation): Promise<void> {
  const { id, kind, name, error, workspaceId, appId, createdBy } = ended;
  const subject = operationKinds[kind].event;
  if (!subject || (ended.cancelledBy && error)) return;
  const scope = {
    workspaceId: workspaceId ?? undefined,
    appId: appId ?? undefined,
    by: { userId: createdBy, address: null },
  };
  const facts = { operation_id: id, name, ...(appId && { app_name: name }) };
  if (error)
    await appendEvent(tx, `${subject}.failed`, scope, { ...facts, error: error.split("\n", 1)[0] ?? "" });
  else if (subject !== "destination") await appendEvent(tx, `${subject}.succeeded`, scope, facts);
}

/** The job `run_operation`: takes an operation to its end, or finishes the clean-up of one that has ended. */
export async function performOperation(
  platform: Platform,
  works: Record<OperationKind, Work>,
  id: string,
): Promise<void> {
  const { db, shutdown } = platform;
  const claimed = await claim(platform, id);
  if (!claimed) return;
  const { attempts } = claimed;
  const work = works[claimed.kind];
  const isOwn = and(eq(operations.id, id), eq(operations.attempts, attempts));

  if (
    attempts > 1 &&
    !(await cleanUp(platform, work, id, attempts)) &&
    (hasEnded(claimed) || claimed.isCommitted)
  )
    return;
  if (hasEnded(claimed)) {
    await db.update(operations).set({ isClean: true }).where(isOwn);
    return resumeOperations(platform, { withCleanUps: false });
  }

  const outcome = await attempt(platform, work, (await readOperation(db, id)) ?? claimed);
  const isClean = await cleanUp(platform, work, id, attempts);
  if (shutdown.aborted && outcome.error) return;
  await db.transaction(async (tx) => {
    const [now] = await tx.select().from(operations).where(isOwn).for("update");
    // Past its commit the change has been made, so it cannot fail. The next attempt finishes it.
    if (!now || (now.isCommitted && outcome.error)) return;
    const error =
      outcome.error && (now.cancelledBy ? `Cancelled by ${now.cancelledBy}.` : toStorable(outcome.error));
    const changes = {
      status: error ? ("failed" as const) : ("succeeded" as const),
      error: error ?? null,
      result: { ...now.result, ...outcome.result },
      warnings: [...new Set([...now.warnings, ...outcome.warnings])],
      step: null,
      progress: null,
      finishedAt: new Date(),
      isClean,
    };
    if (!error && outcome.resumeAfter) {
      const waiting = { ...changes, ...(await outcome.resumeAfter(tx)), finishedAt: null };
      await tx
        .update(operations)
        .set({ ...waiting, status: "queued" })
        .where(isOwn);
      return announceOperation(tx, now);
    }
    await tx.update(operations).set(changes).where(isOwn);
    await outcome.record?.(tx);
    const ended = { ...now, ...changes };
    await work.onEnd?.(tx, ended);
    await raiseEvent(tx, ended);
    await announceOperation(tx, ended);
    await publish(tx, "replicas");
  });
  await resumeOperations(platform, { withCleanUps: false });
}
