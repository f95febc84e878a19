import { Faults } from "./faults";
import type { Logger } from "./system/logging";
import { minute, second, Wakeup } from "./time";

const restingEveryMs = 30 * second;

/** Slows down fallback loops, which only catch what was missed, once nothing has happened for a minute. */
export class IdleBackoff {
  private stirredAt = Date.now();

  readonly noteActivity = (): void => {
    this.stirredAt = Date.now();
  };

  shouldSkip(lastRunAt: number): boolean {
    return Date.now() - this.stirredAt > minute && Date.now() - lastRunAt < restingEveryMs;
  }
}

interface Repetition {
  /** Names the work in the log. */
  name: string;
  everyMs: number;
  log: Logger;
  signal: AbortSignal;
  wakeup?: Wakeup;
  /** Whoever wakes the loop must also call `noteActivity` on this. */
  rest?: IdleBackoff;
  /** Where failures are recorded. Without it, they are only logged. */
  faults?: Faults;
}

/** Repeats `work` until the signal aborts. `work` may return a shorter wait. A lasting fault is logged once. */
export async function repeat(
  { name, everyMs, log, signal, wakeup = new Wakeup(), rest, faults = new Faults(log, signal) }: Repetition,
  work: () => Promise<unknown>,
): Promise<void> {
  while (!signal.aborted) {
    let wantedMs = Infinity;
    const hasPassed = await faults.attempt({ what: name }, async () => {
      const wanted = await work();
      if (typeof wanted === "number") wantedMs = wanted;
    });
    const ranAt = Date.now();
    const isSettled = wantedMs === Infinity && hasPassed;
    do await wakeup.wait(Math.min(everyMs, wantedMs), signal);
    while (isSettled && !signal.aborted && rest?.shouldSkip(ranAt));
  }
}
