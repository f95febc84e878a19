import { messageOf } from "./errors";
import type { Logger } from "./logging";
import { Wakeup } from "./time";

interface Repetition {
  /** Names the work in the log. */
  name: string;
  everyMs: number;
  log: Logger;
  signal: AbortSignal;
  wakeup?: Wakeup;
}

/** Runs `work` until the signal aborts. It may return a shorter wait. A lasting fault is logged once. */
export async function repeat(
  { name, everyMs, log, signal, wakeup = new Wakeup() }: Repetition,
  work: () => Promise<unknown>,
): Promise<void> {
  let lastFault: string | undefined;
  while (!signal.aborted) {
    let waitMs = everyMs;
    try {
      const wanted = await work();
      if (typeof wanted === "number") waitMs = Math.min(waitMs, wanted);
      if (lastFault !== undefined) log.info(`${name} works again`);
      lastFault = undefined;
    } catch (err) {
      if (!signal.aborted && messageOf(err) !== lastFault)
        log.warn({ err }, `${name} failed, and will be tried again`);
      lastFault = messageOf(err);
    }
    await wakeup.wait(waitMs, signal);
  }
}
