import { execFileSync } from "node:child_process";
import { gzipSync } from "node:zlib";
import { beforeAll, expect, test } from "vitest";
import { mebibyte } from "~/base/text";
import { scratchFolder } from "../support/cleanup";
import type { Client } from "../support/client";
import { succeed } from "../support/data";
import { Installation } from "../support/installation";
import { hasDocker, runtimes } from "../support/programs";
import { writeFiles, type Files } from "../support/repository";

let keelson: Installation;
let api: Client;

beforeAll(async () => {
  keelson = await Installation.start({
    KEELSON_RUNTIME: runtimes[0],
    KEELSON_MAX_UPLOAD_MB: "50",
    // No dump gets as far as a server, so any image that is at hand will do.
    KEELSON_REDIS_IMAGE: "busybox",
  });
  api = keelson.api;
  // Marked as measured from the start, so that Keelson measures nothing in the middle of a test.
  await keelson.db.skipFirstMeasurements();
});

const limitDisk = (mb: number | null): Promise<unknown> =>
  api.ok("PUT", "/api/admin/plans/unlimited", { name: "Small", disk_mb: mb });
const archiveOf = (files: Files): Buffer =>
  execFileSync("tar", ["-cz", "-C", writeFiles(scratchFolder(), files), "."]);
const zeros = (mb: number): Buffer => archiveOf({ zeros: Buffer.alloc(mb * mebibyte) });

test("a volume's archive must fit the plan and the administrator's limit once it is unpacked", async () => {
  const volume = await api.post("/api/volumes", { name: "uploads" });
  const route = `/api/volumes/${volume.id}/upload`;
  const refusal = async (file: Buffer): Promise<unknown> => (await api.call("POST", route, file)).body;
  const large = zeros(60);
  expect(await refusal(large)).toMatchObject({
    error: "too_large",
    message: expect.stringContaining("50 MiB"),
  });

  await limitDisk(20);
  const noRoom = { error: "quota_exceeded", message: expect.stringContaining("allows 20 MiB of disk") };
  expect(await refusal(large)).toEqual(noRoom);
  // What an upload replaces makes room for it.
  await keelson.db.setVolumeSize(15 * mebibyte);
  await succeed(api, route, zeros(15));

  // Each of these takes 1 KiB in the archive, and a block of 4 on the disk.
  const small = Object.fromEntries(Array.from({ length: 6000 }, (_, name) => [name, "x"]));
  expect(await refusal(archiveOf(small))).toEqual(noRoom);
});

test.runIf(hasDocker)("so must a gzipped dump", async () => {
  await limitDisk(20);
  await keelson.db.setVolumeSize(0);
  const database = await api.post("/api/databases", { name: "cache", engine: "redis" });
  const dump = gzipSync(Buffer.alloc(40 * mebibyte, " "));
  expect((await api.call("POST", `/api/databases/${database.id}/import`, dump)).body.error).toBe(
    "quota_exceeded",
  );
});

test("a body of many small values is refused before a schema sees it", async () => {
  const answer = await api.call("POST", "/api/apps", { volumes: Array(500_000).fill(1) });
  expect([answer.status, answer.body.message]).toEqual([
    413,
    expect.stringContaining("more than 10,000 values"),
  ]);
});
