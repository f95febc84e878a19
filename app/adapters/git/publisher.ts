import { mkdir, readFile, rm, writeFile } from "node:fs/promises";
import path from "node:path";
import { failure } from "~/base/errors";
import { isInside, removeFolder } from "~/base/system/files";
import { mebibyte } from "~/base/text";
import { sleep } from "~/base/time";
import { GitMirror } from "./mirror";
import { explainGitFailure, type Remote } from "./remote";

const maxTries = 10;
const base = "refs/keelson/base";
const identity = {
  GIT_AUTHOR_NAME: "Keelson",
  GIT_AUTHOR_EMAIL: "keelson@localhost",
  GIT_COMMITTER_NAME: "Keelson",
  GIT_COMMITTER_EMAIL: "keelson@localhost",
};

export interface Branch {
  address: string;
  branch: string;
}

export interface Change {
  /** Files and folders to delete before anything is written. */
  remove: string[];
  write: Record<string, string>;
}

/** A file's text at the branch's head. */
export type ReadFile = (file: string) => Promise<string | undefined>;

/** Commits to a branch that other people also write to. It never force-pushes, and never checks out their files. */
export class GitPublisher extends GitMirror {
  /**
   * Returns the commit that contains the change. That is the current head if nothing had to change, or null if there is
   * no branch and nothing to write. If someone else pushes first, the change is made again on top of their commit.
   */
  async publish(
    { address, branch }: Branch,
    message: string,
    changeOf: (read: ReadFile) => Promise<Change>,
  ): Promise<string | null> {
    const remote = await this.open(address);
    let head = await this.fetchHead(remote, branch);
    for (let tries = 1; ; tries++) {
      const parent = head;
      const commit = await this.commitOn(parent, message, await changeOf((file) => this.read(parent, file)));
      if (commit === parent) return commit;
      const pushed = await remote.run(["push", "--quiet", "--no-verify"], [`${commit}:refs/heads/${branch}`]);
      if (pushed.exitCode === 0) return commit;
      await sleep(Math.random() * 100 * tries, this.context.signal);
      // Hosts report a concurrent push in many different ways. The only reliable sign is that the head has moved.
      head = await this.fetchHead(remote, branch);
      if (head === parent) {
        const said = pushed.stderr.filter((line) => /^remote:|\[remote rejected\]/.test(line)).slice(-3);
        if (!pushed.stderr.some((line) => line.includes("[remote rejected]"))) throw remote.explain(pushed);
        throw failure(
          `The host refused the commit. Let Keelson push to ${branch}.\ngit said: ${said.join(" ")}`,
        );
      }
      if (tries === maxTries)
        throw failure(`Others pushed to ${branch} first, ${maxTries} times in a row. Try again.`);
    }
  }

  /** Checks that pushing is allowed, without changing anything. */
  async testPush({ address, branch }: Branch): Promise<void> {
    const remote = await this.open(address);
    const head = await this.fetchHead(remote, branch);
    const commit = head ?? (await this.commitOn(null, "Test", { remove: [], write: { test: "" } }));
    const pushed = await remote.run(["push", "--quiet", "--dry-run"], [`+${commit}:refs/heads/${branch}`]);
    if (pushed.exitCode !== 0) throw remote.explain(pushed);
  }

  /** Whether a folder has the same content in two commits. False if one of them was never on the branch. */
  async isSameFolder({ address, branch }: Branch, folder: string, commits: string[]): Promise<boolean> {
    if (!commits.every((commit) => /^[0-9a-f]{40,64}$/.test(commit))) return false;
    const remote = await this.open(address);
    const treesOf = (): Promise<(string | null)[]> =>
      Promise.all(commits.map((commit) => this.resolve(`${commit}:${folder}`)));
    let trees = await treesOf();
    if (trees.includes(null)) trees = await this.fetchHead(remote, branch).then(treesOf);
    return trees.every((tree) => tree !== null && tree === trees[0]);
  }

  private async fetchHead(remote: Remote, branch: string): Promise<string | null> {
    const fetched = await this.fetchRefs(remote, [`+refs/heads/${branch}:${base}`]);
    if (fetched.stderr.some((line) => line.includes("couldn't find remote ref"))) return null;
    if (fetched.exitCode !== 0) throw remote.explain(fetched);
    return this.resolve(base);
  }

  private async resolve(revision: string): Promise<string | null> {
    const { exitCode, stdout } = await this.git(["rev-parse", "--verify", "--quiet", revision]);
    return exitCode === 0 ? (stdout[0] ?? null) : null;
  }

  private async read(commit: string | null, file: string): Promise<string | undefined> {
    if (!commit) return undefined;
    const [size] = (await this.git(["cat-file", "-s", `${commit}:${file}`])).stdout;
    if (Number(size) > 8 * mebibyte)
      throw failure(
        `${file} in the repository is larger than 8 MiB, which is the limit. Remove it, or choose another folder.`,
      );
    // Read through a file, because only the last lines of a program's output are kept.
    const { exitCode, stdout } = await this.git(["unpack-file", `${commit}:${file}`]);
    if (exitCode !== 0 || !stdout[0]) return undefined;
    const copy = path.join(this.folder, stdout[0]);
    return readFile(copy, "utf8").finally(() => rm(copy, { force: true }));
  }

  /** Returns `parent` if the change changes nothing. */
  private async commitOn(parent: string | null, message: string, change: Change): Promise<string | null> {
    const files = Object.entries(change.write);
    if (!parent && files.length === 0) return null;
    const draft = path.join(this.folder, "draft");
    await removeFolder(draft);
    await mkdir(draft);
    for (const [name, content] of files) {
      const file = path.join(draft, name);
      if (!isInside(draft, file)) throw new Error(`${name} leads outside the repository.`);
      await mkdir(path.dirname(file), { recursive: true });
      await writeFile(file, content);
    }
    const inDraft = ["--literal-pathspecs", `--work-tree=${draft}`];
    await this.must(["read-tree", parent ?? "--empty"]);
    if (change.remove.length > 0)
      await this.must([...inDraft, "rm", "-rqf", "--cached", "--ignore-unmatch", "--", ...change.remove]);
    if (files.length > 0)
      await this.must([...inDraft, "add", "--force", "--", ...files.map(([name]) => name)]);
    const tree = await this.must(["write-tree"]);
    if (parent && tree === (await this.resolve(`${parent}^{tree}`))) return parent;
    return this.must(["commit-tree", tree, ...(parent ? ["-p", parent] : []), "-m", message], identity);
  }

  private async must(args: string[], env?: Record<string, string>): Promise<string> {
    const { exitCode, stdout, stderr } = await this.git(args, { env });
    if (exitCode !== 0) throw explainGitFailure(stderr);
    return stdout[0] ?? "";
  }
}
