import { setTimeout as sleep } from "node:timers/promises";

/** Resolves to the first truthy answer. An error counts as "not yet". */
export async function eventually<T>(
  what: string,
  check: () => Promise<T> | T,
  { timeoutMs = 90_000, everyMs }: { timeoutMs?: number; everyMs?: number } = {},
): Promise<NonNullable<T>> {
  let cause: unknown;
  const began = Date.now();
  // Asking takes CPU from the work that is waited for, so a long wait asks less often.
  const pauseMs = (): number => everyMs ?? Math.min(250, 50 + (Date.now() - began) / 20);
  for (; Date.now() < began + timeoutMs; await sleep(pauseMs())) {
    try {
      const answer = await check();
      if (answer) return answer;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`Gave up waiting for ${what}.`, { cause });
}
