import { existsSync } from "node:fs";
import { mkdir, readdir, rm, writeFile } from "node:fs/promises";
import path from "node:path";
import { failure } from "~/base/errors";
import { removeFolder } from "~/base/files";
import { hour } from "~/base/time";
import type { AddressGuard } from "../outbound";
import { keptLines, runProgram, type RunResult } from "../programs";
import { explainGitFailure } from "./explain";

const tracked = "refs/keelson/tracked";
const inheritedVariables = ["PATH", "GIT_SSL_CAINFO", "GIT_SSL_CAPATH", "SSL_CERT_FILE", "SSL_CERT_DIR"];

// The only configuration that git reads. `safe.directory` lets an administrator deploy another user's folder.
const gitConfig = `[safe]
  directory = *
[core]
  hooksPath = /dev/null
[gc]
  autoDetach = false
[http]
  followRedirects = false
  lowSpeedLimit = 1
  lowSpeedTime = 30
`;

export interface Commit {
  sha: string;
  author: string;
  message: string;
}

export interface Wanted {
  /** An HTTP(S) address or an absolute local path. */
  address: string;
  /** Null for the remote's default branch. */
  branch: string | null;
  commit: string | null;
}

interface Remote {
  address: string;
  options: string[];
}

/** A bare copy of one app's repository, so that a later fetch brings only what is new. One user at a time. */
export class GitMirror {
  constructor(
    private readonly folder: string,
    private readonly guard: AddressGuard,
    private readonly signal: AbortSignal,
  ) {}

  async fetch(wanted: Wanted): Promise<{ branch: string; commit: Commit }> {
    await this.prepare();
    const remote = await this.remoteFor(wanted.address);
    const branch = wanted.branch ?? (await this.defaultBranch(remote));
    const fetched = await this.fetchRefs(remote, `+refs/heads/${branch}:${tracked}`);
    if (fetched.stderr.some((line) => line.includes("couldn't find remote ref"))) {
      throw failure(`The repository has no branch "${branch}". ${await this.describeBranches(remote)}`);
    }
    if (fetched.exitCode !== 0) throw explainGitFailure(fetched.stderr);

    let commit = await this.describe(wanted.commit ?? tracked);
    if (!commit && wanted.commit) {
      await this.fetchRefs(remote, "+refs/heads/*:refs/heads/*", "+refs/tags/*:refs/tags/*");
      commit = await this.describe(wanted.commit);
    }
    if (!commit)
      throw failure(`The repository has no commit ${wanted.commit}. Check the id, and that it was pushed.`);
    return { branch, commit };
  }

  /** The commit that a branch is at, without fetching it. */
  async headOf({ address, branch }: { address: string; branch: string }): Promise<string> {
    await this.prepare();
    const remote = await this.remoteFor(address);
    const result = await this.talkTo(remote, ["ls-remote"], [`refs/heads/${branch}`]);
    if (result.exitCode !== 0) throw explainGitFailure(result.stderr);
    const head = result.stdout
      .map((line) => line.split("\t"))
      .find(([, ref]) => ref === `refs/heads/${branch}`)?.[0];
    if (!head)
      throw failure(`The repository has no branch "${branch}". ${await this.describeBranches(remote)}`);
    return head;
  }

  /** Null when a commit is not in the mirror, or the list is too long or too odd to be sure of. */
  async changedFiles(from: string, to: string): Promise<string[] | null> {
    const { exitCode, stdout } = await this.git([
      "-c",
      "core.quotePath=false",
      "diff-tree",
      "-r",
      "--name-only",
      "--end-of-options",
      from,
      to,
    ]);
    return exitCode === 0 && stdout.length < keptLines && !stdout.some((file) => file.startsWith('"'))
      ? stdout
      : null;
  }

  /** Writes a commit's files into a new folder. Unlike `git archive`, this ignores `export-ignore`. */
  async checkOut(sha: string, target: string): Promise<void> {
    await mkdir(target, { recursive: true });
    await rm(path.join(this.folder, "index"), { force: true });
    const result = await this.git([`--work-tree=${target}`, "read-tree", "--reset", "-u", sha]);
    if (result.exitCode !== 0) throw explainGitFailure(result.stderr);
  }

  /** Packs loose objects when there are many. `fetch` leaves it out, so that a deploy does not wait for it. */
  async tidy(): Promise<void> {
    await this.git(["gc", "--auto", "--quiet"]);
  }

  private async prepare(): Promise<void> {
    const configFile = path.join(this.folder, "keelson.gitconfig");
    if (existsSync(configFile)) {
      // A git that was killed leaves locks, which would fail every later fetch.
      const refs = await readdir(path.join(this.folder, "refs"), { recursive: true });
      const files = [...(await readdir(this.folder)), ...refs.map((ref) => path.join("refs", ref))];
      for (const file of files)
        if (file.endsWith(".lock")) await rm(path.join(this.folder, file), { force: true });
    } else {
      await removeFolder(this.folder);
      await mkdir(this.folder, { recursive: true });
      const result = await this.git(["init", "--quiet", "--bare", "--template="]);
      if (result.exitCode !== 0) throw explainGitFailure(result.stderr);
    }
    await writeFile(configFile, gitConfig);
  }

  private async remoteFor(address: string): Promise<Remote> {
    if (path.isAbsolute(address)) return { address, options: ["-c", "protocol.file.allow=always"] };
    const url = new URL(address);
    const checked = await this.guard.resolve(url);
    const addresses = checked.map(({ address, family }) => (family === 6 ? `[${address}]` : address));
    const port = url.port || (url.protocol === "https:" ? "443" : "80");
    const options = ["-c", `protocol.${url.protocol.slice(0, -1)}.allow=always`];
    if (!url.hostname.startsWith("[")) {
      options.push("-c", `http.curloptResolve=${url.hostname}:${port}:${addresses.join(",")}`);
    }
    return { address: url.href, options };
  }

  /** Git may not follow a redirect itself, since it would skip the address check. */
  private async talkTo(remote: Remote, command: string[], refs: string[]): Promise<RunResult> {
    const run = (): Promise<RunResult> =>
      this.git([...remote.options, ...command, "--", remote.address, ...refs]);
    const result = await run();
    if (!result.stderr.some((line) => /returned error: 30\d/.test(line))) return result;
    const advertisement = new URL(`${remote.address.replace(/\/$/, "")}/info/refs?service=git-upload-pack`);
    const moved = await this.guard.followRedirects(advertisement, this.signal);
    Object.assign(remote, await this.remoteFor(moved.origin + moved.pathname.replace(/\/info\/refs$/, "")));
    return run();
  }

  private fetchRefs(remote: Remote, ...refs: string[]): Promise<RunResult> {
    // `--update-shallow` admits a source that is itself a shallow clone.
    return this.talkTo(
      remote,
      ["fetch", "--quiet", "--no-tags", "--no-auto-gc", "--no-write-fetch-head", "--update-shallow"],
      refs,
    );
  }

  private async defaultBranch(remote: Remote): Promise<string> {
    const result = await this.talkTo(remote, ["ls-remote", "--symref"], ["HEAD"]);
    if (result.exitCode !== 0) throw explainGitFailure(result.stderr);
    const branch = /^ref: refs\/heads\/(\S+)\tHEAD$/m.exec(result.stdout.join("\n"))?.[1];
    if (!branch)
      throw failure(`The repository has no default branch. ${await this.describeBranches(remote)}`);
    return branch;
  }

  private async describeBranches(remote: Remote): Promise<string> {
    const { stdout } = await this.talkTo(remote, ["ls-remote", "--heads"], []);
    const names = stdout.map((line) => line.replace(/^\S+\trefs\/heads\//, ""));
    if (names.length === 0) return "It is empty: push a commit, then deploy again.";
    return `Choose one in the app's settings, such as: ${names.slice(0, 8).join(", ")}.`;
  }

  private async describe(revision: string): Promise<Commit | undefined> {
    const format = "--format=%H%n%an%n%s";
    const result = await this.git(["log", "-1", format, "--end-of-options", `${revision}^{commit}`, "--"]);
    const [sha, author = "", message = ""] = result.stdout;
    return result.exitCode === 0 && sha
      ? { sha, author: author.slice(0, 200), message: message.slice(0, 500) }
      : undefined;
  }

  private git(args: string[]): Promise<RunResult> {
    return runProgram("git", ["-c", "protocol.allow=never", ...args], {
      cwd: this.folder,
      timeoutMs: hour,
      signal: this.signal,
      env: {
        ...Object.fromEntries(inheritedVariables.map((name) => [name, process.env[name]])),
        HOME: this.folder,
        GIT_DIR: this.folder,
        GIT_CONFIG_GLOBAL: path.join(this.folder, "keelson.gitconfig"),
        GIT_CONFIG_NOSYSTEM: "1",
        GIT_TERMINAL_PROMPT: "0",
        LC_ALL: "C",
      },
    });
  }
}
