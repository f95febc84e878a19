// What deployments and operations share. A job takes one up, which counts as an attempt. If Keelson dies, a later
// attempt takes over, and only the latest may write.
import { isDiskFull, isUserError, messageOf } from "~/base/errors";
import type { Bus, Topic } from "~/base/state/bus";
import { withChildSignal } from "~/base/time";
import type { Platform } from "~/features/platform";

/** Work that Keelson keeps dying in is failed instead of tried again, since it may be the cause. */
export const maxAttempts = 3;

/** The work was cancelled, or a later attempt has taken it over. */
export class Overtaken extends Error {}

/** How a message about a failure ends. */
type Retry = "deploy again" | "try again";

export function interruptedTooOften(work: string, retry: Retry): string {
  return `Keelson was interrupted ${maxAttempts} times during ${work}. Check the machine's memory and disk, then ${retry}.`;
}

/** What the user is told. An error that is not meant for users is also logged. */
export function explainFailure({ log }: Platform, id: string, error: unknown, retry: Retry): string {
  if (isUserError(error)) return error.message;
  if (isDiskFull(error)) return `The disk is full. Free some space on Keelson's machine, then ${retry}.`;
  if (!(error instanceof Overtaken)) log.error({ err: error, id }, "A job failed unexpectedly");
  return `Keelson met an unexpected error (${messageOf(error)}). Please ${retry}; if it repeats, see Keelson's own log.`;
}

interface Watch {
  /** Published when the check may have a new answer. It also runs every few seconds. */
  topic: Topic;
  everyMs?: number;
  /** Returns the reason to stop, if there is one. A check that fails, as while Postgres is away, stops nothing. */
  check(): Promise<Error | undefined>;
  parent: AbortSignal;
}

/** Runs the work with a signal that aborts as soon as the check finds a reason. */
export function abortWhen<T>(
  bus: Bus,
  { topic, everyMs, check, parent }: Watch,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return withChildSignal(parent, (controller) => {
    const { signal } = controller;
    void bus.until(topic, { timeoutMs: Infinity, everyMs, signal }, async () => {
      const reason = await check().catch(() => undefined);
      if (reason) controller.abort(reason);
      return signal.aborted;
    });
    return work(signal);
  });
}
