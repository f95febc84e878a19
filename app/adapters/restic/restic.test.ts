import { describe, expect, onTestFinished, test, vi } from "vitest";
import { AddressGuard } from "../outbound";
import type { Task, Tasks } from "../runtimes/tasks";
import { readLocation, spell } from "./location";
import { Restic } from "./restic";

test.each([
  ["local:/mnt//backups/", "/mnt/backups"],
  ["s3:s3.example.com/bucket/", "s3:https://s3.example.com/bucket"],
  ["rest:https://me:secret@example.com:8000/repo/", "rest:https://example.com:8000/repo"],
  ["sftp:me@Example.com:/srv/repo", "sftp://me@example.com:22//srv/repo"],
  ["sftp://me@example.com:2222/repo", "sftp://me@example.com:2222/repo"],
])("%s is spelt %s", (given, spelt) => {
  for (const text of [given, spelt]) expect(spell(readLocation(text) as never)).toBe(spelt);
});

function resticThat(run: (task: Task) => Promise<object>): Restic {
  const access = {
    repository: "/repository",
    password: "password",
    env: {},
    caCertificate: null,
    ssh: null,
  };
  const context = {
    tasks: { run } as unknown as Tasks,
    guard: new AddressGuard([]),
    owner: "test",
    signal: new AbortController().signal,
    cacheStoreId: null,
  };
  return new Restic(access, context);
}

describe("exit codes that root, who can read any file, does not meet", () => {
  const summary = JSON.stringify({ message_type: "summary", snapshot_id: "12345678" });
  function backUp(answers: { exitCode: number; stderr: string[] }[]) {
    const run = async ({ onLine }: Task) => (onLine?.(summary), { stdout: [], ...answers.shift()! });
    return resticThat(run).backup({
      targets: ["a"],
      excludes: [],
      host: "app",
      tags: [],
      parent: null,
    });
  }
  const vanished = { exitCode: 3, stderr: ["error: lstat a/tmp: no such file or directory"] };

  test("an unreadable file, or a target that is skipped, is no success", async () => {
    await expect(
      backUp([{ exitCode: 3, stderr: ["error: open a/key: input/output error"] }]),
    ).rejects.toThrow(/would not be whole[^]*a\/key/);
    await expect(backUp([{ exitCode: 0, stderr: ["a does not exist, skipping"] }])).rejects.toThrow(
      "would not be whole",
    );
  });

  test("a file that vanishes gets two more tries", async () => {
    expect((await backUp([vanished, vanished, { exitCode: 0, stderr: [] }])).snapshotId).toBe("12345678");
    await expect(backUp([vanished, vanished, vanished])).rejects.toThrow("would not be whole");
  });
});

describe("a newer restic, which asks again whatever the destination has answered", () => {
  function repeating(answer: string, pause = "5s", roundMs = 5000): Restic {
    vi.useFakeTimers({ toFake: ["Date"] });
    onTestFinished(() => void vi.useRealTimers());
    return resticThat(async ({ onLine, signal }) => {
      for (let tries = 0; tries < 200; tries++) {
        onLine?.(`Stat(<config/>) returned error, retrying after ${pause}: Stat: ${answer}`);
        signal?.throwIfAborted();
        vi.advanceTimersByTime(roundMs);
      }
      throw new Error("It was never stopped.");
    });
  }

  test("a missing bucket is a missing repository, which can then be made", async () => {
    expect(await repeating("The specified bucket does not exist").identify()).toBeUndefined();
  });

  test.each([
    ["The specified bucket is not valid.", "The bucket's name is not valid"],
    ["The Access Key Id you provided does not exist in our records.", "Access was refused"],
    ["The authorization header is malformed; the region is wrong", "the region is wrong"],
  ])("%s is reported within a form's minute", async (answer, message) => {
    const began = Date.now();
    await expect(repeating(answer).identify()).rejects.toThrow(message);
    expect(Date.now() - began).toBeLessThan(30_000);
  });

  test.each([
    ["717.3ms", 1000],
    ["1m25.5s", 115_000],
  ])(
    "a destination that is gone is given up within two minutes, with pauses of %s",
    async (pause, roundMs) => {
      const began = Date.now();
      await expect(repeating("i/o timeout", pause, roundMs).prune()).rejects.toThrow("could not be reached");
      expect(Date.now() - began).toSatisfy((ms: number) => ms > 100_000 && ms < 125_000);
    },
  );
});
