// Each input is read in a process of its own, with a small heap. Time is counted on the processor and not on the
// clock, and its cap is far above what any of them needs, so that a busy machine fails none.
import { beforeAll, expect, test } from "vitest";
import { costMeter } from "./cost";
import { inputs } from "./inputs";

const caps = { cpuMs: 5000, grownMb: 100 };
let costOf: Awaited<ReturnType<typeof costMeter>>;

beforeAll(async () => {
  costOf = await costMeter();
});

test.each(Object.entries(inputs))("%s", async (name, { outcome }) => {
  const cost = await costOf(name);
  expect(cost).toMatchObject({ outcome: expect.stringMatching(outcome), isForUser: true });
  expect(cost.outcome.length).toBeLessThan(2000);
  expect(cost.cpuMs).toBeLessThan(caps.cpuMs);
  expect(cost.grownMb).toBeLessThan(name === "keelson.yaml of closing brackets" ? 50 : caps.grownMb);
});
