import type { UserError } from "~/base/errors";
import { day, fromNow, hour, second } from "~/base/time";

/** When to ask a host again that was down or busy: ever less often, for a day. Null if asking again is no use. */
export function nextTry(error: UserError, since: Date): Date | null {
  const waited = Date.now() - since.getTime();
  if (!["unavailable", "rate_limited"].includes(error.code) || waited > day) return null;
  return fromNow(Math.min(hour, Math.max(2 * second, waited, (error.retryAfterSeconds ?? 0) * second)));
}
