import { messageOf } from "~/base/errors";
import { keepsFailing } from "~/base/faults";
import { second, within } from "~/base/time";
import type { Platform } from "~/features/platform";
import { hasLiveWorker, reportedFaults } from "../workers/membership";

type Check = "ok" | "down";

export interface Health {
  /** `degraded` still answers, but the engine is away or background work keeps failing. */
  status: "ok" | "degraded" | "down";
  checks: { database: Check; worker: Check; runtime: Check; reconciler: Check; jobs: Check };
}

/** Why the runtime cannot be used, or null if it can. */
export function runtimeTrouble({ runtime }: Platform): Promise<string | null> {
  const trouble = runtime.ping().then(() => null, messageOf);
  return within(2 * second, trouble, "The Docker engine is slow to answer. Check that it is well.");
}

export async function checkHealth(platform: Platform): Promise<Health> {
  const { db } = platform;
  const asked = Promise.all([hasLiveWorker(db), reportedFaults(db)]).catch(() => undefined);
  const [answer, trouble] = await Promise.all([
    within(2 * second, asked, undefined),
    runtimeTrouble(platform),
  ]);
  const [worker = false, faults = []] = answer ?? [];
  const failing = faults.filter(keepsFailing).map(({ part }) => part);
  const check = (passes: boolean): Check => (passes ? "ok" : "down");
  return {
    status: !worker ? "down" : trouble || failing.length > 0 ? "degraded" : "ok",
    checks: {
      database: check(answer !== undefined),
      worker: check(worker),
      runtime: check(!trouble),
      reconciler: check(worker && !failing.includes("reconciler")),
      jobs: check(worker && !failing.includes("jobs")),
    },
  };
}
