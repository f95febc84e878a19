import { expect, test } from "vitest";
import { locateImage } from "~/adapters/runtimes/registry-client";
import { unkeptPaths, volumesAt } from "~/features/storage/volumes/offers";
import { adviceOnOutput } from "./health-check";
import { faultIn } from "./image-notes";

test("only a volume at the very path keeps it, and scratch space needs none", () => {
  const declared = ["/data/", "/srv/db", "/tmp", "/var/cache/nginx", "/runs"];
  expect(unkeptPaths(declared, [{ path: "/data" }, { path: "/srv" }])).toEqual(["/srv/db", "/runs"]);
});

test("offered volumes get valid names, each its own", () => {
  const names = volumesAt(["/data", "/app/Data", "/root/.n8n", "/日本"], ["data-2"]).map(({ name }) => name);
  expect(names).toEqual(["data", "data-3", "n8n", "data-4"]);
});

test("an image's fault counts only where that part runs, and nothing is mounted over it", () => {
  const fault = { in: "entrypoint", file: "/etc/app/entry.sh", message: "It is missing." };
  const image = { entrypoint: [fault.file], hasShell: true, fault };
  const specs = [
    { command: null },
    { command: "serve", useEntrypoint: true },
    { command: "serve" },
    { command: null, files: [{ name: "entry", path: fault.file }] },
    { command: null, volumes: [{ name: "etc", path: "/etc/app" }] },
  ];
  expect(specs.map((spec) => Boolean(faultIn(image, spec)))).toEqual([true, true, false, false, false]);
});

test.each([
  ["exec /sbin/docker-init: operation not permitted", "snap"],
  ["s6-overlay-suexec: fatal: can only run as pid 1", "process 1"],
  ["/usr/bin/env: ‘bash\\r’: No such file or directory", "CRLF"],
  ["/bin/sh: ./start.sh: /bin/bash^M: bad interpreter", "CRLF"],
  ["[FATAL tini (7)] exec /server failed: Exec format error", "processor"],
  ['sudo: The "no new privileges" flag is set, which prevents sudo from running as root.', "gosu"],
  ["mknod: /dev/net/tun: Operation not permitted", "MKNOD"],
  ["sh: can't fork: Resource temporarily unavailable", "limit of processes"],
  ["[FATAL tini (7)] exec server failed: No such file or directory", "not in the image"],
  ["[FATAL tini (7)] exec /server failed: Permission denied", "chmod"],
])("%j is explained", (line, words) => expect(adviceOnOutput(["Starting", line])).toContain(words));

test("an app's own error gets no advice about containers", () => {
  expect(
    adviceOnOutput([
      "Error: ENOENT: no such file or directory, open 'a.json'",
      "permission denied for table users",
    ]),
  ).toBeUndefined();
});

test.each([
  ["nginx", "https://registry-1.docker.io/v2/library/nginx", "latest"],
  ["docker.io/team/app:1.2", "https://registry-1.docker.io/v2/team/app", "1.2"],
  ["registry.test:5000/a/b:1@sha256:ab", "https://registry.test:5000/v2/a/b", "sha256:ab"],
])("%s is looked up where Docker pulls it", (image, base, reference) => {
  expect(locateImage(image)).toEqual({ base, reference });
});
