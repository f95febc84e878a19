import fc from "fast-check";
import { describe, expect, test } from "vitest";
import {
  healthOf,
  judgeSafety,
  latestComplete,
  type BackupFacts,
  type CopyFacts,
  type Facts,
  type TestFacts,
} from "./safety";

const hour = 3_600_000;
const app = { kind: "app", id: "app", name: "shop", createdAt: 0 } as const;
const volume = { kind: "volume", id: "vol", name: "data", createdAt: 0 } as const;
const database = { kind: "database", id: "db", name: "main", createdAt: 0 } as const;
const places = ["local", "remote"];

const copy = (destinationId: string, more: Partial<CopyFacts> = {}): CopyFacts => ({
  destinationId,
  isOffMachine: destinationId === "remote",
  status: "succeeded",
  damage: null,
  isIncomplete: false,
  ...more,
});
const drill = (endedAt: number, status: TestFacts["status"], more: Partial<TestFacts> = {}): TestFacts => ({
  id: `drill${endedAt}`,
  kind: "drill",
  status,
  destinationId: "local",
  endedAt,
  error: status === "failed" ? "It did not load." : null,
  depth: "data",
  durationMs: 1,
  stage: "loading",
  skipsApp: false,
  parts: ["data"],
  ...more,
});
const backup = (position: number, more: Partial<BackupFacts> = {}): BackupFacts => ({
  id: `bak${position}`,
  position,
  subjectId: "app",
  reason: "schedule",
  status: "succeeded",
  isCancelled: false,
  error: null,
  isSuspect: false,
  takenAt: position,
  bytes: 1,
  dataIds: [],
  lacksVolumes: false,
  copies: [copy("local")],
  tests: [],
  ...more,
});
const destination = (id: string) => ({
  id,
  name: id,
  isDamaged: false,
  hasFailedCheck: false,
  isPaused: false,
});
const daily = (...destinationIds: string[]) => ({
  cron: "0 3 * * *",
  timeZone: "UTC",
  createdAt: 0,
  destinationIds,
});
const judge = (facts: Partial<Facts>, now = hour) =>
  judgeSafety(
    { subject: app, data: [], backups: [], destinations: places.map(destination), schedules: [], ...facts },
    now,
  );
const problemsOf = (facts: Partial<Facts>, now?: number) =>
  judge(facts, now).problems.map(({ kind }) => kind);
const halfFailed = (position: number) =>
  backup(position, {
    status: "failed",
    dataIds: ["vol"],
    copies: [copy("local"), copy("remote", { status: "failed" })],
  });

describe("examples", () => {
  test("a volume and a database that came after the backup are neither backed up nor proven", () => {
    const { level, pieces } = judge({
      data: [volume, database],
      backups: [backup(1, { tests: [drill(2, "succeeded")] })],
    });
    expect(level).toBe("not_backed_up");
    expect(pieces.map(({ lastGood, lastProof }) => [lastGood?.id, lastProof?.test.id])).toEqual([
      ["bak1", "drill2"],
      [undefined, undefined],
      [undefined, undefined],
    ]);
  });

  test("a shared database counts as backed up by the other app's backup, and the app itself does not", () => {
    const { pieces } = judge({
      data: [database],
      backups: [backup(1, { subjectId: "other", dataIds: ["db"] })],
    });
    expect(pieces.map(({ lastGood }) => lastGood?.id)).toEqual([undefined, "bak1"]);
  });

  test("an app's own dump stands in only for the volumes that it had by then", () => {
    const later = { ...volume, id: "later", createdAt: 9 };
    const { pieces } = judge({ data: [volume, later], backups: [backup(1, { lacksVolumes: true })] });
    expect(pieces.map(({ lastGood }) => lastGood?.id)).toEqual(["bak1", "bak1", undefined]);
  });

  test("a failed restore test stays until that backup or a newer one passes, and keeps the last proven backup", () => {
    const [older, failed] = [
      backup(1, { tests: [drill(11, "succeeded")] }),
      backup(3, { tests: [drill(10, "failed")] }),
    ];
    const safety = judge({ backups: [older, backup(2), failed] });
    expect(safety).toMatchObject({ problems: [{ kind: "test_failed" }], lastRestoreTest: { id: "drill10" } });
    expect([...safety.keptIds].sort()).toEqual(["bak1", "bak2", "bak3"]);
    expect(healthOf(failed)).toBe("failed_test");
    expect(problemsOf({ backups: [older, failed, backup(4, { tests: [drill(12, "succeeded")] })] })).toEqual(
      [],
    );
    expect(
      problemsOf({ backups: [backup(3, { tests: [drill(10, "failed"), drill(12, "succeeded")] })] }),
    ).toEqual([]);
  });

  test("a restore that passes makes good a failed restore, but no failed restore test, and proves nothing", () => {
    const passed = drill(11, "succeeded", { kind: "restore" });
    const safety = judge({
      backups: [backup(1, { tests: [drill(10, "failed", { kind: "restore" }), passed] })],
    });
    expect(safety).toMatchObject({ level: "unproven", problems: [] });
    expect(problemsOf({ backups: [backup(1, { tests: [drill(10, "failed"), passed] })] })).toContain(
      "test_failed",
    );
  });

  test("a pass makes good only what it tried too", () => {
    const after = (...tests: TestFacts[]) => problemsOf({ backups: [backup(1, { tests })] });
    const restore = (time: number, status: TestFacts["status"], parts: string[]) =>
      drill(time, status, { kind: "restore", parts });
    expect(
      after(restore(10, "failed", ["data", "db"]), restore(11, "succeeded", ["data/one file"])),
    ).toContain("test_failed");
    const noStart = drill(10, "failed", { stage: "starting" });
    expect(after(noStart, drill(11, "succeeded", { skipsApp: true }))).toContain("test_failed");
    expect(after(noStart, drill(11, "succeeded"))).toEqual([]);
  });

  test("a copy that is out of reach condemns no other, and a dump that does not load condemns all", () => {
    const failedIn = (stage: TestFacts["stage"]) =>
      healthOf(
        backup(1, {
          copies: places.map((id) => copy(id)),
          tests: [drill(2, "failed", { destinationId: "remote", stage })],
        }),
      );
    expect([failedIn("reading"), failedIn("loading")]).toEqual(["partial", "failed_test"]);
  });

  test("an old off-site copy counts only while a schedule renews it", () => {
    const backups = [
      backup(1, { copies: [copy("remote")] }),
      backup(2, { takenAt: 200 * hour, tests: [drill(3, "succeeded")] }),
    ];
    expect([judge({ backups }).level, judge({ backups, schedules: [daily("remote")] }).level]).toEqual([
      "on_this_machine",
      "safe",
    ]);
  });

  test("a weekly off-site copy still counts after a local backup", () => {
    const [own] = judge({ backups: [backup(1, { copies: [copy("remote")] }), backup(2)] }).pieces;
    expect([own.lastGood?.id, own.lastOffMachine?.id]).toEqual(["bak2", "bak1"]);
  });

  test("with one of two destinations dead, the other's copies are good and the failure stays", () => {
    const backups = [
      backup(1, { dataIds: ["vol"], copies: places.map((id) => copy(id)) }),
      halfFailed(2),
      halfFailed(3),
    ];
    expect(latestComplete(backups)?.id).toBe("bak3");
    expect(healthOf(halfFailed(3))).toBe("partial");
    const withLocalSuccess = [...backups, backup(4)];
    expect(judge({ backups: withLocalSuccess, schedules: [daily(...places)] }).problems).toMatchObject([
      { kind: "backup_failed", failures: { count: 2 } },
    ]);
    expect(problemsOf({ backups: withLocalSuccess, schedules: [daily("local")] })).toEqual([]);
  });

  test("a volume is overdue by itself, two hours after the run that should have taken it", () => {
    const facts = {
      data: [volume],
      backups: [backup(1, { takenAt: 3 * hour })],
      schedules: [daily("local")],
    };
    expect(problemsOf(facts, 5 * hour - 1)).toEqual([]);
    expect(judge(facts, 5 * hour + 1).problems).toMatchObject([{ kind: "overdue", piece: volume }]);
  });

  test("custom backup commands count like any backup", () => {
    const backups = [
      backup(1, { copies: [copy("remote")], tests: [drill(2, "succeeded", { destinationId: "remote" })] }),
    ];
    const failures = { count: 1, since: 3, error: "Exit code 1." };
    const levelWith = (customBackups: Facts["customBackups"]) => judge({ backups, customBackups }).level;
    expect([{ lastGoodAt: 1 }, { lastGoodAt: null }, { lastGoodAt: 1, failures }].map(levelWith)).toEqual([
      "safe",
      "not_backed_up",
      "in_trouble",
    ]);
  });
});

// The model is a world in which things really happen to copies. Keelson learns of them only through checks and restore tests.
describe("against a model of what would really restore", () => {
  const place = fc.constantFrom(...places);
  const age = fc.nat(3);
  const step = fc.oneof(
    {
      weight: 4,
      arbitrary: fc.record({
        is: fc.constant("backup"),
        at: fc.subarray(places, { minLength: 1 }),
        dead: fc.option(place, { freq: 2 }),
        unloadable: fc.nat(5).map((n) => n === 0),
      }),
    },
    { weight: 4, arbitrary: fc.record({ is: fc.constant("drill"), place, age }) },
    fc.record({ is: fc.constant("add"), piece: fc.constantFrom(volume, database) }),
    fc.record({ is: fc.constant("rot"), place, age }),
    fc.record({ is: fc.constant("check"), place }),
    fc.record({ is: fc.constant("repair"), place }),
    fc.record({ is: fc.constant("expire"), place, age }),
  );
  type Step = typeof step extends fc.Arbitrary<infer Value> ? Value : never;

  function play(steps: Step[]) {
    const facts: Facts = {
      subject: app,
      data: [],
      backups: [],
      destinations: places.map(destination),
      schedules: [],
    };
    const [rotten, unloadable, knownBad, passed] = [
      new Set<CopyFacts>(),
      new Set<BackupFacts>(),
      new Set<CopyFacts>(),
      new Set<CopyFacts>(),
    ];
    const storedAt = (id: string) =>
      facts.backups
        .flatMap((one) => one.copies)
        .filter((one) => one.destinationId === id && one.status === "succeeded");
    const setDamaged = (id: string, isDamaged: boolean) =>
      (facts.destinations.find((one) => one.id === id)!.isDamaged = isDamaged);
    const check = (id: string) => {
      const isDamaged = setDamaged(
        id,
        storedAt(id).some((one) => rotten.has(one)),
      );
      for (const one of storedAt(id)) {
        one.damage = rotten.has(one) ? "found" : isDamaged ? "possible" : null;
        if (rotten.has(one)) knownBad.add(one);
      }
    };
    for (const [index, next] of steps.entries()) {
      const time = index + 1;
      const chosen = "age" in next ? storedAt(next.place).at(-1 - next.age) : undefined;
      if (next.is === "add" && !facts.data.includes(next.piece)) facts.data.push(next.piece);
      if (next.is === "backup") {
        const copies = next.at.map((id) => copy(id, { status: id === next.dead ? "failed" : "succeeded" }));
        const status = copies.some((one) => one.status === "failed") ? "failed" : "succeeded";
        facts.backups.push(backup(time, { copies, status, dataIds: facts.data.map(({ id }) => id) }));
        if (next.unloadable) unloadable.add(facts.backups.at(-1)!);
      }
      if (next.is === "rot" && chosen) rotten.add(chosen);
      if (next.is === "expire" && chosen) chosen.status = "expired";
      if (next.is === "check") check(next.place);
      if (next.is === "repair") {
        for (const one of storedAt(next.place).filter((one) => rotten.has(one))) {
          Object.assign(one, { status: "failed", damage: "found" });
          knownBad.add(one);
        }
        check(next.place);
      }
      if (next.is === "drill" && chosen) {
        const whole = facts.backups.find(({ copies }) => copies.includes(chosen))!;
        const fails = rotten.has(chosen) || unloadable.has(whole);
        whole.tests.push(
          drill(time, fails ? "failed" : "succeeded", {
            destinationId: next.place,
            stage: rotten.has(chosen) ? "reading" : "loading",
          }),
        );
        if (rotten.has(chosen)) check(next.place);
        else if (fails) for (const one of whole.copies) knownBad.add(one);
        (fails ? knownBad : passed).add(chosen);
      }
    }
    const mayRestore = (one: CopyFacts) => one.status === "succeeded" && !knownBad.has(one);
    const has = (one: BackupFacts, id: string) => id === "app" || one.dataIds.includes(id);
    return { facts, safety: judgeSafety(facts, hour), mayRestore, has, passed, knownBad };
  }

  const forAll = (holds: (world: ReturnType<typeof play>) => void) =>
    fc.assert(
      fc.property(fc.array(step, { maxLength: 25, size: "max" }), (steps) => holds(play(steps))),
      { numRuns: 800 },
    );

  test("nothing is called good, off-site or proven that is not", () => {
    forAll(({ safety, mayRestore, has, passed, knownBad }) => {
      for (const { piece, lastGood, lastOffMachine, lastProof } of safety.pieces) {
        for (const one of [lastGood, lastOffMachine, lastProof?.backup])
          if (one) expect(has(one, piece.id)).toBe(true);
        if (lastGood) expect(lastGood.copies.some(mayRestore)).toBe(true);
        if (lastOffMachine)
          expect(lastOffMachine.copies.some((one) => one.isOffMachine && mayRestore(one))).toBe(true);
        if (lastProof)
          expect(lastProof.backup.copies.some((one) => passed.has(one) && !knownBad.has(one))).toBe(true);
      }
    });
  });

  test("it is safe only if every piece would survive the loss of this machine, and no trouble is known", () => {
    let safe = 0;
    forAll(({ facts, safety, mayRestore, has }) => {
      if (safety.level !== "safe") return;
      safe++;
      for (const { id } of [app, ...facts.data])
        expect(
          facts.backups.some(
            (one) => has(one, id) && one.copies.some((at) => at.isOffMachine && mayRestore(at)),
          ),
        ).toBe(true);
      expect(facts.backups.at(-1)!.status).toBe("succeeded");
      expect(facts.backups.at(-1)!.tests.at(-1)?.status).not.toBe("failed");
      for (const { copies } of facts.backups)
        expect(copies.filter((one) => one.status === "succeeded" && one.damage)).toEqual([]);
    });
    expect(safe).toBeGreaterThan(10);
  });

  test("an untested, undamaged copy is not passed over, and retention keeps the newest for each piece", () => {
    forAll(({ facts, safety, has }) => {
      for (const { piece, lastGood } of safety.pieces) {
        const plain = facts.backups.findLast(
          (one) =>
            has(one, piece.id) &&
            one.tests.length === 0 &&
            one.copies.some((at) => at.status === "succeeded" && !at.damage),
        );
        expect(lastGood?.position ?? 0).toBeGreaterThanOrEqual(plain?.position ?? 0);
        if (lastGood) expect(safety.keptIds).toContain(lastGood.id);
      }
    });
  });

  test("the order in which the facts come changes nothing", () => {
    forAll(
      ({ facts, safety }) =>
        void expect(judgeSafety({ ...facts, backups: facts.backups.toReversed() }, hour)).toEqual(safety),
    );
  });
});
