import { messageOf } from "~/base/errors";
import { second, sleep } from "~/base/time";
import type { Platform } from "../platform";
import { hasLiveWorker } from "../workers/membership";

type Check = "ok" | "down";

export interface Health {
  /** `degraded` takes deploys, but they fail until the engine is back. */
  status: "ok" | "degraded" | "down";
  checks: { database: Check; worker: Check; runtime: Check };
}

function within<T>(ms: number, work: Promise<T>, otherwise: T): Promise<T> {
  const timer = new AbortController();
  return Promise.race([work, sleep(ms, timer.signal).then(() => otherwise)]).finally(() => timer.abort());
}

/** Why the runtime cannot be used, or null if it can. */
export function runtimeTrouble({ runtime }: Platform): Promise<string | null> {
  const trouble = runtime.ping().then(() => null, messageOf);
  return within(2 * second, trouble, "The Docker engine is slow to answer. Check that it is well.");
}

export async function checkHealth(platform: Platform): Promise<Health> {
  const [worker, trouble] = await Promise.all([
    within(
      2 * second,
      hasLiveWorker(platform.db).catch(() => undefined),
      undefined,
    ),
    runtimeTrouble(platform),
  ]);
  const check = (passes: boolean): Check => (passes ? "ok" : "down");
  return {
    status: !worker ? "down" : trouble ? "degraded" : "ok",
    checks: {
      database: check(worker !== undefined),
      worker: check(worker === true),
      runtime: check(!trouble),
    },
  };
}
