import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { beforeAll, expect, test } from "vitest";
import { scratchFolder } from "../../../test/support/cleanup";
import { GitServer } from "../../../test/support/git-server";
import { Repository } from "../../../test/support/repository";
import { AddressGuard } from "../outbound";
import { GitMirror } from "./mirror";
import { anonymously } from "./route";

let server: GitServer;
beforeAll(async () => {
  server = await GitServer.start();
});

const mirrorIn = (folder = scratchFolder()) =>
  new GitMirror(folder, {
    guard: new AddressGuard(["127.0.0.1/32"]),
    routes: anonymously,
    signal: new AbortController().signal,
  });
const head = (address: string) => ({ address, branch: null, commit: null });

test("a second fetch brings only what is new, even after a killed git", async () => {
  const repo = new Repository({ big: randomBytes(500_000), ".gitattributes": "note export-ignore" });
  const [address, folder, target] = [server.publish(repo), scratchFolder(), scratchFolder()];
  await mirrorIn(folder).fetch(head(address));
  expect(server.bytesSent).toBeGreaterThan(500_000);

  server.bytesSent = 0;
  writeFileSync(path.join(folder, "refs/keelson/tracked.lock"), "");
  const sha = repo.commit({ note: "new" });
  expect((await mirrorIn(folder).fetch(head(address))).commit.sha).toBe(sha);
  expect(server.bytesSent).toBeLessThan(5000);
  await mirrorIn(folder).checkOut(sha, target);
  expect(readFileSync(path.join(target, "note"), "utf8")).toBe("new");
});

test("a forced push is followed", async () => {
  const repo = new Repository({ a: "1" });
  const mirror = mirrorIn();
  await mirror.fetch(head(repo.path));
  repo.git("commit", "--amend", "--message", "Rewritten");
  expect((await mirror.fetch(head(repo.path))).commit.message).toBe("Rewritten");
});

test("a moved repository is followed, but not into a private address", async () => {
  server.redirects
    .set("moved", server.publish(new Repository({ a: "1" }, "trunk")))
    .set("trap", "http://127.0.0.2:1/x");
  expect((await mirrorIn().fetch(head(`${server.url}/moved`))).branch).toBe("trunk");
  await expect(mirrorIn().fetch(head(`${server.url}/trap`))).rejects.toThrow("private or local address");
});

test("a private, a missing and an empty repository are told apart", async () => {
  await expect(mirrorIn().fetch(head(`${server.url}/private`))).rejects.toThrow("private");
  await expect(mirrorIn().fetch(head(`${server.url}/missing`))).rejects.toThrow("no git repository");
  const empty = new Repository({});
  empty.git("update-ref", "-d", "refs/heads/main");
  await expect(mirrorIn().fetch(head(empty.path))).rejects.toThrow("It is empty");
});

test.each([
  [0, "more than 500000 files and folders"],
  [10_000_000, "more than 20 GiB"],
])(
  "a small commit that names a file of %i bytes a billion times is refused unwritten",
  async (size, fault) => {
    const repo = new Repository({ a: Buffer.alloc(size) });
    let entry = `100644 blob ${repo.git("rev-parse", "HEAD:a").trim()}`;
    let tree = "";
    for (let level = 0; level < 3; level++) {
      const input = Array.from({ length: 1000 }, (_, name) => `${entry}\t${name}\n`).join("");
      tree = execFileSync("git", ["mktree"], { cwd: repo.path, input, encoding: "utf8" }).trim();
      entry = `040000 tree ${tree}`;
    }
    const sha = repo.git("commit-tree", "-m", "Large", tree).trim();
    repo.git("update-ref", "refs/heads/main", sha);
    const [mirror, target] = [mirrorIn(), scratchFolder()];
    await mirror.fetch(head(repo.path));
    await expect(mirror.checkOut(sha, target)).rejects.toThrow(fault);
    expect(readdirSync(target)).toEqual([]);
  },
);
