import fc from "fast-check";
import { expect, test } from "vitest";
import { expiredBy, keptBy } from "./expire";
import { snapshotsToForget } from "./prune";

const at = (time: string, isGood = true) => ({ takenAt: new Date(time), isGood });
const kept = (policy: object, times: string[], zone = "UTC") =>
  [
    ...keptBy(
      policy,
      zone,
      times.map((time) => at(time)),
    ),
  ]
    .map(({ takenAt }) => takenAt.toISOString().slice(5, 13))
    .sort();

test("each rule keeps the newest backup of periods that have one, in the schedule's time zone", () => {
  const times = [
    "2026-01-31T10:00Z",
    "2026-03-01T10:00Z",
    "2026-03-02T10:00Z",
    "2026-03-02T22:00Z",
    "2026-03-08T01:00Z",
  ];
  expect(kept({ daily: 3 }, times)).toEqual(["03-01T10", "03-02T22", "03-08T01"]);
  expect(kept({ daily: 3 }, times, "Europe/Istanbul")).toEqual(["03-02T10", "03-02T22", "03-08T01"]);
  expect(kept({ weekly: 2 }, times)).toEqual(["03-01T10", "03-08T01"]);
  expect(kept({ monthly: 5, last: 2 }, times)).toEqual(["01-31T10", "03-02T22", "03-08T01"]);
  expect(kept({ within_days: 6 }, times)).toEqual(["03-02T10", "03-02T22", "03-08T01"]);
  expect(kept({}, times)).toHaveLength(5);
});

test("the newest good backup stays, those in doubt change nothing for the good, and a second pass removes no more", () => {
  const count = fc.integer({ min: 1, max: 4 });
  const policies = fc.record(
    {
      last: count,
      hourly: count,
      daily: count,
      weekly: count,
      monthly: count,
      yearly: count,
      within_days: count,
    },
    { requiredKeys: [] },
  );
  const histories = fc.uniqueArray(fc.record({ hours: fc.nat(20_000), isGood: fc.boolean() }), {
    selector: ({ hours }) => hours,
    maxLength: 15,
  });
  const property = fc.property(policies, histories, (policy, history) => {
    const items = history
      .sort((one, other) => other.hours - one.hours)
      .map(({ hours, isGood }) => ({ takenAt: new Date(hours * 3_600_000), isGood }));
    const good = items.filter(({ isGood }) => isGood);
    const expired = expiredBy(policy, "UTC", items);
    expect(expired).not.toContain(good[0]);
    expect(expired.filter(({ isGood }) => isGood)).toEqual(expiredBy(policy, "UTC", good));
    expect(
      expiredBy(
        policy,
        "UTC",
        items.filter((item) => !expired.includes(item)),
      ),
    ).toEqual([]);
  });
  fc.assert(property, { seed: 5, numRuns: 100 });
});

test("only expired copies, and this installation's own strays, are forgotten", () => {
  const snapshot = (letter: string, ...tags: string[]) => ({
    id: letter.repeat(64),
    time: "",
    hostname: "",
    tags,
  });
  const copy = (
    backupId: string,
    status: "succeeded" | "expired" | "failed" | "queued",
    letter?: string,
  ) => ({
    backupId,
    status,
    snapshotId: letter?.repeat(8) ?? null,
    destinationId: "here",
    addedBytes: 0,
    error: null,
  });
  const snapshots = [
    snapshot("a", "backup=kept", "installation=me"),
    snapshot("b", "backup=kept", "installation=me", "keelson-draft"),
    snapshot("c", "backup=old", "installation=original"),
    snapshot("d", "backup=failed", "installation=me"),
    snapshot("e", "backup=failed", "installation=original"),
    snapshot("f", "backup=unknown", "installation=me"),
    snapshot("1"),
    snapshot("2", "backup=running", "installation=me"),
    snapshot("3", "backup=of-a-deleted-workspace", "part-of=old", "installation=me"),
  ];
  const here = [
    copy("kept", "succeeded", "a"),
    copy("old", "expired", "c"),
    copy("failed", "failed"),
    copy("running", "queued"),
  ];
  expect(snapshotsToForget(snapshots, here, ["aaaaaaaa"], "me").map((id) => id[0])).toEqual([
    "b",
    "c",
    "d",
    "3",
  ]);
});
