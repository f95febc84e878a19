import { once } from "node:events";
import { lstat, mkdir, mkdtemp, rename, stat, symlink, writeFile } from "node:fs/promises";
import path from "node:path";
import { failure } from "~/base/errors";
import { ifPresent, listFolder, readJson, removeFolder, writeAtomically } from "~/base/system/files";
import { endProcess, identify, isAlive, sendSignal, type ProcessIdentity } from "~/base/system/processes";
import { minute, second, withChildSignal } from "~/base/time";
import { runProgram, startProgram, type RunResult } from "../../programs";
import { feed, TaskOutput } from "../task-output";
import type { Task, TaskIo, Tasks } from "../tasks";

const inherited = ["PATH", "SSL_CERT_FILE", "SSL_CERT_DIR", "TMPDIR"];
// restic removes its lock on SIGINT, and on no other signal before 0.17.
const interruption = { signal: "SIGINT", graceMs: 5 * second, group: true } as const;

export class ProcessTasks implements Tasks {
  constructor(
    private readonly folder: string,
    private readonly storesFolder: string,
  ) {}

  async storeFolder(storeId: string): Promise<string> {
    const folder = path.join(this.storesFolder, storeId, "files");
    await mkdir(this.storesFolder, { recursive: true, mode: 0o700 });
    await mkdir(folder, { recursive: true });
    return folder;
  }

  run(task: Task): Promise<RunResult> {
    if (task.image)
      throw failure("Databases need Docker, and this installation runs apps as plain processes.");
    return this.inScratch(task.owner, async (scratch) => {
      const cwd = path.join(scratch, "work");
      const links = await this.layOut(cwd, task);
      const env = {
        ...Object.fromEntries(inherited.map((name) => [name, process.env[name]])),
        HOME: scratch,
        ...task.env,
      };
      const result = await this.runIn(scratch, task.command, { cwd, env }, task);
      // A newer restic replaces the link with a real folder as it restores.
      for (const { link, target } of links) {
        if (!(await ifPresent(lstat(link)))?.isDirectory()) continue;
        await rename(link, target);
      }
      return result;
    });
  }

  /** Runs a program that is not one of Keelson's tools, such as an app's hook. */
  runCommand(
    command: string[],
    options: { cwd: string; env: Record<string, string> },
    io: TaskIo,
  ): Promise<RunResult> {
    return this.inScratch(io.owner, (scratch) => this.runIn(scratch, command, options, io));
  }

  async end(owner: string): Promise<void> {
    for (const { scratch, running } of await this.tasksOf(owner)) {
      if (running) await endProcess(running, interruption);
      await forceRemove(scratch);
    }
  }

  async setPaused(owner: string, paused: boolean): Promise<boolean> {
    const alive = (await this.tasksOf(owner)).flatMap(({ running }) =>
      running && isAlive(running) ? running : [],
    );
    for (const { pid } of alive) sendSignal(-pid, paused ? "SIGSTOP" : "SIGCONT");
    return alive.length > 0;
  }

  async owners(): Promise<Map<string, Date>> {
    const owners = new Map<string, Date>();
    for (const name of await listFolder(this.folder)) {
      const found = await ifPresent(stat(path.join(this.folder, name)));
      if (found) owners.set(name.replace(/-\w+$/, ""), found.mtime);
    }
    return owners;
  }

  // restic itself can tell here, by the process id in the lock.
  isAbandoned(): Promise<boolean> {
    return Promise.resolve(false);
  }

  removeStore(storeId: string): Promise<void> {
    return forceRemove(path.join(this.storesFolder, storeId));
  }

  private async tasksOf(owner: string): Promise<{ scratch: string; running?: ProcessIdentity }[]> {
    const names = (await listFolder(this.folder)).filter((name) => name.startsWith(`${owner}-`));
    return Promise.all(
      names.map(async (name) => {
        const scratch = path.join(this.folder, name);
        return { scratch, running: await readJson<ProcessIdentity>(path.join(scratch, "process.json")) };
      }),
    );
  }

  private async inScratch(owner: string, work: (scratch: string) => Promise<RunResult>): Promise<RunResult> {
    await mkdir(this.folder, { recursive: true, mode: 0o700 });
    const scratch = await mkdtemp(path.join(this.folder, `${owner}-`));
    return work(scratch).finally(() => forceRemove(scratch));
  }

  /** Links stand in for mounts. Returns those that may be written through. */
  private async layOut(
    cwd: string,
    { mounts = [], files = {} }: Task,
  ): Promise<{ link: string; target: string }[]> {
    await mkdir(cwd);
    for (const [name, content] of Object.entries(files)) {
      await mkdir(path.dirname(path.join(cwd, name)), { recursive: true });
      await writeFile(path.join(cwd, name), content, { mode: 0o600 });
    }
    const links = [];
    for (const mount of mounts) {
      let [link, target] = [
        // Resolved, since a link's name cannot end in a slash.
        path.resolve(path.join(cwd, mount.at)),
        "folder" in mount ? mount.folder : await this.storeFolder(mount.storeId),
      ];
      // restic follows a link on the way to what it backs up, but not one that it is asked to back up.
      if (mount.readOnly && path.basename(link) === path.basename(target))
        [link, target] = [path.dirname(link), path.dirname(target)];
      await mkdir(path.dirname(link), { recursive: true });
      await symlink(target, link);
      if (!mount.readOnly) links.push({ link, target });
    }
    return links;
  }

  private runIn(
    scratch: string,
    [program = "", ...args]: string[],
    options: Parameters<typeof startProgram>[2],
    io: TaskIo,
  ): Promise<RunResult> {
    return withChildSignal(io.signal, async (controller) => {
      const child = await startProgram(program, args, {
        ...options,
        stdio: [io.input ? "pipe" : "ignore", "pipe", "pipe"],
      });
      const [identity, closed] = [identify(child.pid), once(child, "close") as Promise<[number | null]>];
      const output = new TaskOutput(io);
      const reading = (["stdout", "stderr"] as const).map(async (stream) => {
        for await (const chunk of child[stream] ?? []) await output.take(stream, chunk as Buffer);
      });
      const aborted = new Promise<never>((_, reject) => {
        if (controller.signal.aborted) reject(new Error("Aborted."));
        controller.signal.addEventListener("abort", () => reject(new Error("Aborted.")));
      });
      if (io.input && child.stdin)
        feed(io.input, child.stdin).catch((error: unknown) => controller.abort(error));
      try {
        const noted = writeAtomically(path.join(scratch, "process.json"), JSON.stringify(identity));
        const [[exitCode]] = await Promise.race([Promise.all([closed, noted, ...reading]), aborted]);
        return output.result(exitCode);
      } finally {
        await endProcess(identity, interruption);
        for (const stream of [child.stdout, child.stderr]) stream?.destroy();
      }
    });
  }
}

/** Apps' data may hold folders that even their owner may not write to. */
async function forceRemove(folder: string): Promise<void> {
  await removeFolder(folder).catch(async () => {
    await runProgram("chmod", ["-R", "u+rwX", "--", folder], {
      env: { PATH: process.env.PATH },
      timeoutMs: 10 * minute,
    });
    await removeFolder(folder);
  });
}
