import { setTimeout as sleep } from "node:timers/promises";

/** Resolves to the first truthy answer. An error counts as "not yet". */
export async function eventually<T>(
  what: string,
  check: () => Promise<T> | T,
  { timeoutMs = 90_000, everyMs = 50 } = {},
): Promise<NonNullable<T>> {
  let cause: unknown;
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(everyMs)) {
    try {
      const answer = await check();
      if (answer) return answer;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`Gave up waiting for ${what}.`, { cause });
}
