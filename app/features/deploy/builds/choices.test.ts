import { expect, test } from "vitest";
import type { Database } from "~/base/state/database";
import type { Platform } from "~/features/platform";
import { availableBuildChoices, checkBuildChoices } from "./choices";

const [db, platform] = [{} as Database, { runtime: { name: "process" } } as Platform];

test("without images, a scan or a builder is refused, and dropped from restored settings", async () => {
  await expect(checkBuildChoices(db, platform, { scan: "high" })).rejects.toThrow(/^scan: .*need Docker/);
  await expect(checkBuildChoices(db, platform, { builder: "ci" })).rejects.toThrow(/^builder: .*need Docker/);
  await checkBuildChoices(db, platform, { builder: null, scan: null });
  expect(await availableBuildChoices(db, platform, { builder: "ci", scan: "high" })).toEqual({
    builder: null,
    scan: null,
  });
});
