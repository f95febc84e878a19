import path from "node:path";
import * as z from "zod";
import { LineSplitter } from "~/base/lines";
import { second } from "~/base/time";
import { groupedByNode } from "../runtimes/store-ids";
import type { FolderMount, StoreMount } from "../runtimes/tasks";
import { complaintsOf, troubleOf } from "./explain";
import { ResticSession, type Extras } from "./session";

const maxTries = 3;
const count = z.number().default(0);
const statusSchema = z.object({ message_type: z.literal("status"), percent_done: count, bytes_done: count });
const summarySchema = z.object({
  message_type: z.literal("summary"),
  snapshot_id: z.string().default(""),
  total_files_processed: count,
  total_bytes_processed: count,
  data_added: count,
});
const snapshotSchema = z.object({
  id: z.string(),
  time: z.string(),
  hostname: z.string().default(""),
  paths: z.array(z.string()).nullish(),
  tags: z.array(z.string()).nullish(),
});
const nodeSchema = z.object({
  name: z.string(),
  type: z.string(),
  path: z.string(),
  size: count,
  mtime: z.string(),
});

export type Snapshot = z.output<typeof snapshotSchema>;
export type Entry = z.output<typeof nodeSchema>;

export interface Saved {
  /** restic 0.14 gives only its beginning. */
  snapshotId: string;
  files: number;
  bytes: number;
  addedBytes: number;
}

export interface BackupRequest extends Pick<Extras, "mounts" | "files"> {
  /** Relative paths, which the snapshot has from its top. */
  targets: string[];
  excludes: string[];
  host: string;
  tags: string[];
  /** Files that have not changed since this snapshot are not read again. */
  parent: string | null;
  /** Reads what has changed, and stores nothing. */
  isDryRun?: boolean;
  /** For a first pass, which only has to make the second quick. */
  toleratesLosses?: boolean;
  onProgress?: (fraction: number) => void;
}

export type RestoreTarget = ({ storeId: string } | { folder: string }) & {
  /** The snapshot's folder whose content it gets. */
  path: string;
  /** Only this, which lies under `path`. */
  only?: string;
};

function parsed<T>(schema: z.ZodType<T>, line: string): T | undefined {
  try {
    return line.startsWith("{") ? schema.safeParse(JSON.parse(line)).data : undefined;
  } catch {
    return undefined;
  }
}

/** restic takes every path to include as a pattern. */
export function literally(file: string): string {
  return file.replace(/[*?[\\]/g, "\\$&");
}

/** The commands of restic 0.14 and later that Keelson uses. */
export class Restic extends ResticSession {
  /** How many snapshots it has left that are not whole, and so must be forgotten. */
  strays = 0;

  /** The repository's id, or undefined if there is none at the address. */
  async identify(): Promise<string | undefined> {
    // Someone may be waiting at a form, and should get the destination's own words before that times out.
    const result = await this.attempt(["cat", "config", "--no-lock", "--quiet"], {
      maxRetryingMs: 10 * second,
    });
    if (result.exitCode === 0) return /"id": *"(\w+)"/.exec(result.stdout.join(""))?.[1] ?? "";
    if (troubleOf(result) === "absent") return undefined;
    throw this.explain(result);
  }

  async init(): Promise<void> {
    await this.run(["init"]);
  }

  /** Taking a lock writes a file, reads it back and deletes it. */
  async testAccess(): Promise<void> {
    const result = await this.run(["key", "list", "--json"]);
    if (complaintsOf(result).some((line) => /error while unlocking|unable to remove/.test(line)))
      throw this.explain(
        result,
        "The destination lets Keelson write but not delete, so locks and old backups would pile up. Allow deleting.",
      );
  }

  async backup(request: BackupRequest): Promise<Saved> {
    const { targets, excludes, host, tags, parent, mounts, files } = request;
    const flags = [
      ...tags.map((tag) => `--tag=${tag}`),
      ...excludes.map((pattern) => `--exclude=${pattern}`),
      parent ? `--parent=${parent.slice(0, 8)}` : "--force",
      ...(request.isDryRun ? ["--dry-run"] : []),
    ];
    let summary: z.output<typeof summarySchema> | undefined;
    const result = await this.attempt(["backup", "--json", `--host=${host}`, ...flags, "--", ...targets], {
      mounts,
      files,
      onLine(line) {
        summary = parsed(summarySchema, line) ?? summary;
        const status = parsed(statusSchema, line);
        if (status) request.onProgress?.(status.percent_done);
      },
    });
    const said = complaintsOf(result).join("\n");
    if (
      result.exitCode === 1 &&
      parent &&
      /invalid id|no matching ID|unable to (load|find) parent|failed to load snapshot/i.test(said)
    )
      return this.backup({ ...request, parent: null });
    const isIncomplete = result.exitCode === 3 && !(request.toleratesLosses && summary);
    if (result.exitCode === 3) this.strays++;
    // A file that the app removed between the listing and the reading is no loss, if another try is whole.
    if (isIncomplete && this.strays < maxTries && said.includes("no such file")) return this.backup(request);
    // Before 0.19 a target that is missing is skipped with exit code 0.
    if (isIncomplete || (result.exitCode === 0 && said.includes("does not exist, skipping")))
      throw this.explain(
        result,
        "Some files could not be read, so the backup would not be whole. Mend or exclude them; if they vanish as the app works, pause it for backups.",
      );
    if (
      (result.exitCode !== 0 && result.exitCode !== 3) ||
      !summary ||
      !(summary.snapshot_id || request.isDryRun)
    )
      throw this.explain(result);
    return {
      snapshotId: summary.snapshot_id,
      files: summary.total_files_processed,
      bytes: summary.total_bytes_processed,
      addedBytes: summary.data_added,
    };
  }

  /**
   * Every blob is checked against its hash as it is read. `verify` also reads the written files back.
   * It takes no lock, so that a destination that is full or read-only can still be read.
   */
  async restore(snapshotId: string, targets: RestoreTarget[], { verify = false } = {}): Promise<void> {
    for (const group of groupedByNode(targets, (target) =>
      "storeId" in target ? target.storeId : undefined,
    ))
      await this.restoreOnOneNode(snapshotId, group, verify);
  }

  private async restoreOnOneNode(
    snapshotId: string,
    targets: RestoreTarget[],
    verify: boolean,
  ): Promise<void> {
    const mounts = targets.map(({ path: from, only: _, ...source }): StoreMount | FolderMount => ({
      ...source,
      at: path.posix.join("restored", from),
    }));
    const includes = targets
      .filter((target) => (target.only ?? target.path) !== "/")
      .map((target) => `--include=${literally(target.only ?? target.path)}`);
    const result = await this.run(
      [
        "restore",
        "--no-lock",
        "--target=restored",
        ...includes,
        ...(verify ? ["--verify"] : []),
        "--",
        snapshotId,
      ],
      { mounts },
    );
    if (complaintsOf(result).some((line) => line.startsWith("ignoring error"))) throw this.explain(result);
  }

  /** Oldest first. */
  async snapshots(tag?: string): Promise<Snapshot[]> {
    const answer = await this.text(["snapshots", "--json", "--no-lock", ...(tag ? [`--tag=${tag}`] : [])]);
    return (z.array(snapshotSchema).nullable().parse(JSON.parse(answer)) ?? []).sort(
      (one, other) => Date.parse(one.time) - Date.parse(other.time),
    );
  }

  /** Calls back for `folder` itself, if the snapshot has it, and for what lies directly in it. */
  async list(snapshotId: string, folder: string, onEntry: (entry: Entry) => void): Promise<void> {
    const lines = new LineSplitter();
    await this.run(["ls", "--json", "--no-lock", "--", snapshotId, folder], {
      output(chunk) {
        for (const entry of lines.push(chunk).flatMap((line) => parsed(nodeSchema, line) ?? []))
          onEntry(entry);
      },
    });
  }

  async find(snapshotId: string, file: string): Promise<Entry | undefined> {
    let found: Entry | undefined;
    await this.list(snapshotId, file, (entry) => (found = entry.path === file ? entry : found));
    return found;
  }

  /** Whether a folder is in the snapshot, and has anything but folders under it. It reads no further than it must. */
  async examine(snapshotId: string, folder: string): Promise<"absent" | "empty" | "filled"> {
    const [lines, enough] = [new LineSplitter(), new Error("A file was found.")];
    let isPresent = false;
    const output = (chunk: Buffer): void => {
      for (const entry of lines.push(chunk).flatMap((line) => parsed(nodeSchema, line) ?? [])) {
        isPresent ||= entry.path === folder;
        if (entry.type !== "dir") throw enough;
      }
    };
    return this.run(["ls", "--json", "--no-lock", "--recursive", "--", snapshotId, folder], { output }).then(
      () => (isPresent ? "empty" : "absent"),
      (error: unknown) => (error === enough ? "filled" : Promise.reject(error as Error)),
    );
  }

  /** A file's bytes, or a folder as a tar archive. */
  async dump(snapshotId: string, file: string, output: NonNullable<Extras["output"]>): Promise<void> {
    await this.run(["dump", "--no-lock", "--quiet", "--", snapshotId, file], { output });
  }

  read(snapshotId: string, file: string): Promise<string> {
    return this.text(["dump", "--no-lock", "--quiet", "--", snapshotId, file]);
  }

  async forget(snapshotIds: string[]): Promise<void> {
    for (let from = 0; from < snapshotIds.length; from += 500) {
      const result = await this.run(["forget", "--", ...snapshotIds.slice(from, from + 500)]);
      if (complaintsOf(result).some((line) => line.includes("unable to remove"))) throw this.explain(result);
    }
  }

  async prune(): Promise<void> {
    await this.run(["prune"]);
  }

  /** Checks the structure, and reads one of `of` equal shares of the data. */
  async check(share: number, of: number): Promise<void> {
    await this.run(["check", `--read-data-subset=${share}/${of}`]);
  }
}
