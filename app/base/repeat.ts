import { Faults } from "./faults";
import type { Logger } from "./system/logging";
import { minute, second, Wakeup } from "./time";

const restingEveryMs = 30 * second;

/** Lets loops that only catch what was missed run less often, once nothing has happened for a minute. */
export class Rest {
  private stirredAt = Date.now();

  readonly stir = (): void => {
    this.stirredAt = Date.now();
  };

  spares(lastRunAt: number): boolean {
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
  /** Whoever wakes the loop must stir this too. */
  rest?: Rest;
  /** Where a failure is noted. Without it, it is only logged. */
  faults?: Faults;
}

/** Runs `work` until the signal aborts. It may return a shorter wait. A lasting fault is logged once. */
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
    while (isSettled && !signal.aborted && rest?.spares(ranAt));
  }
}
