import { expect, test } from "vitest";
import { loadConfig } from "~/base/settings/config";
import { poolLimits, Pools, type Crowd, type PoolName } from "./pools";

const limitsWith = (settings = {}) => poolLimits(loadConfig(settings));

/** Offers jobs that run until they are ended. */
function worker(settings = {}) {
  const pools = new Pools(limitsWith(settings));
  const ends: (() => void)[] = [];
  async function offer(pool: PoolName, workspaceId: string): Promise<Crowd | "runs"> {
    const before = ends.length;
    const refusal = pools.run({ pool, workspaceId }, () => new Promise<void>((end) => ends.push(end)));
    return ends.length > before ? "runs" : (await refusal)!;
  }
  async function flood(pool: PoolName, workspaceId: string): Promise<number> {
    let count = 0;
    while (count < 1000 && (await offer(pool, workspaceId)) === "runs") count++;
    return count;
  }
  return { pools, ends, offer, flood };
}

const shared = (Object.keys(limitsWith()) as PoolName[]).filter((pool) => pool !== "chores");

test.each(shared)("a workspace that floods every pool leaves another a place in %s", async (pool) => {
  const { offer, flood } = worker();
  for (const each of shared) await flood(each, "a");
  expect([await offer(pool, "a"), await offer(pool, "b")]).toEqual(["own", "runs"]);
});

test("one workspace's flood leaves another its whole share", async () => {
  const { flood, offer } = worker();
  const { share } = limitsWith().releases;
  expect([await flood("releases", "a"), await flood("releases", "b")]).toEqual([share, share]);
  expect([await offer("releases", "a"), await flood("releases", "c")]).toEqual(["own", 1]);
});

test.each([
  ["1", [1, 0, 0]],
  ["2", [2, 1, 0]],
  ["5", [5, 1, 0]],
])("with KEELSON_BUILD_CONCURRENCY=%s three workspaces build %j at once", async (setting, wanted) => {
  const { flood } = worker({ KEELSON_BUILD_CONCURRENCY: setting });
  expect([await flood("builds", "a"), await flood("builds", "b"), await flood("builds", "c")]).toEqual(
    wanted,
  );
});

test("a line is skipped only while it has no place", async () => {
  const { pools, ends, flood } = worker();
  await flood("builds", "a");
  expect(pools.fullFlags()).toEqual(["line builds a"]);
  await flood("builds", "b");
  expect(pools.fullFlags()).toEqual(["pool builds"]);
  for (const end of ends.slice(0, 2)) end();
  await expect.poll(() => pools.fullFlags()).toEqual([]);
});
