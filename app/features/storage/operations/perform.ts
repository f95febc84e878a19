import { and, eq, sql } from "drizzle-orm";
import { failure } from "~/base/errors";
import { publish } from "~/base/state/bus";
import { lockName, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { day, hour, second, withDeadline } from "~/base/time";
import { abortWhen, explainFailure, interruptedTooOften, maxAttempts, Overtaken } from "~/features/attempts";
import type { Platform } from "~/features/platform";
import { endOfAttempt, nextStep, type AttemptResult } from "./decisions";
import { operationKinds, type OperationKind } from "./kinds";
import { announceOperation, mayStart, resumeOperations } from "./queue";
import { Run, type Work } from "./run";
import { eventScopeOf } from "./scope";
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

/** Returns whether the clean-up succeeded. While Keelson stops it gets a few seconds, so that no app stays paused. */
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

async function attempt(platform: Platform, work: Work, claimed: Operation): Promise<AttemptResult> {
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
  const { id, kind, name, error, appId, createdBy } = ended;
  const subject = operationKinds[kind].event;
  if (!subject || (ended.cancelledBy && error)) return;
  const scope = eventScopeOf(ended, { userId: createdBy, address: null });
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

  const step = nextStep(claimed, attempts === 1 || (await cleanUp(platform, work, id, attempts)));
  if (step === "wait") return;
  if (step === "mark_clean") {
    await db.update(operations).set({ isClean: true }).where(isOwn);
    return resumeOperations(platform, { withCleanUps: false });
  }

  const outcome = await attempt(platform, work, (await readOperation(db, id)) ?? claimed);
  const isClean = await cleanUp(platform, work, id, attempts);
  if (shutdown.aborted && outcome.error) return;
  await db.transaction(async (tx) => {
    const [now] = await tx.select().from(operations).where(isOwn).for("update");
    const end = now && endOfAttempt(now, outcome, new Date());
    if (!now || !end) return;
    const waitsFor = end.status === "queued" ? await outcome.resumeAfter?.(tx) : undefined;
    const changes = { ...end, ...waitsFor, step: null, progress: null, isClean };
    await tx.update(operations).set(changes).where(isOwn);
    if (waitsFor) return announceOperation(tx, now);
    await outcome.record?.(tx);
    const ended = { ...now, ...changes };
    await work.onEnd?.(tx, ended);
    await raiseEvent(tx, ended);
    await announceOperation(tx, ended);
    await publish(tx, "replicas");
  });
  await resumeOperations(platform, { withCleanUps: false });
}
