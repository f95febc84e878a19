import { inArray } from "drizzle-orm";
import { ago, minute, second, sleep } from "~/base/time";
import { instances } from "~/features/deploy/instances/tables";
import { requireOfTarget } from "~/features/deploy/kubernetes/location";
import type { Actor } from "~/features/identity/accounts/actor";
import { meteredUse } from "~/features/identity/plans/metering";
import type { Platform } from "~/features/platform";
import { appsOf, totalsByApp, trafficOf } from "./history";
import { between, ratesOf, sumOfRates, type Measurement } from "./measurement";
import { subjectsOf, type Subject } from "./readings";
import type { LiveStats, WorkspaceUsage } from "./schemas";
import { spans } from "./tables";

/** An older engine answers only at its next one-second tick, so waiting a whole second here would take two. */
const windowMs = 0.8 * second;
const trafficMs = 5 * minute;

/** By replica id. Callers share a measurement that is under way, so that many viewers cost the engine no more. */
const underWay = new Map<string, Promise<Measurement | undefined>>();

function measureNow({ runtime }: Platform, subjects: Subject[]): Promise<(Measurement | undefined)[]> {
  const wanted = subjects.filter(({ id }) => !underWay.has(id));
  if (wanted.length > 0) {
    const ids = wanted.map(({ id }) => id);
    const readings = (async () => {
      const first = await runtime.counters(ids);
      await sleep(windowMs);
      return { first, last: await runtime.counters(ids) };
    })().finally(() => ids.forEach((id) => underWay.delete(id)));
    for (const { id, cpus } of wanted) {
      const measurement = readings.then(({ first, last }) => {
        const [before, after] = [first.get(id), last.get(id)];
        return before && after && between(before, after, cpus);
      });
      underWay.set(id, measurement);
    }
  }
  return Promise.all(subjects.map(({ id }) => underWay.get(id)));
}

/** Returns the function that sums the figures of some of the chosen apps. */
async function measureApps(
  platform: Platform,
  chosen: { id: string; name: string }[],
): Promise<(appIds: string[]) => LiveStats> {
  const ids = chosen.map(({ id }) => id);
  const subjects = await subjectsOf(platform, inArray(instances.appId, ids));
  const measurements = await measureNow(platform, subjects);
  const recent = await totalsByApp(platform.db, chosen, spans["1m"], {
    from: ago(trafficMs),
    to: new Date(),
  });
  return (appIds) => {
    const running = subjects.flatMap(
      ({ appId }, index) => (appIds.includes(appId) && measurements[index]) || [],
    );
    return {
      ...sumOfRates(running.map(ratesOf)),
      replicas: running.length,
      traffic: trafficOf(appIds.flatMap((id) => recent.get(id) ?? [])),
    };
  };
}

/** Measured on the spot, which takes a second or two. */
export async function readLiveStats(platform: Platform, actor: Actor, appId: string): Promise<LiveStats> {
  const found = await appsOf(platform.db, actor, appId);
  await requireOfTarget(platform.db, [appId], "monitoring");
  return (await measureApps(platform, found))([appId]);
}

export async function readWorkspaceUsage(platform: Platform, actor: Actor): Promise<WorkspaceUsage> {
  const chosen = await appsOf(platform.db, actor);
  const statsOf = await measureApps(platform, chosen);
  return {
    ...statsOf(chosen.map(({ id }) => id)),
    apps: chosen.map(({ id, name }) => ({ app_id: id, name, ...statsOf([id]) })),
    limits: await meteredUse(platform.db, actor.workspaceId),
  };
}
