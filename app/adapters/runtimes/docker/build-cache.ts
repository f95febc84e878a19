import { mkdir, rm } from "node:fs/promises";
import path from "node:path";
import { listFolder, readJson, writeAtomically } from "~/base/system/files";
import { mebibyte } from "~/base/text";
import { minute, sleep } from "~/base/time";
import type { Period } from "./build-progress";
import { engineMessage, statusOf, tolerating, type Engine } from "./engine";

interface CacheRecord {
  ID: string;
  Type: string;
  Size: number;
  Description?: string;
  CreatedAt: string;
  LastUsedAt: string | null;
}

const buildsKeptWarm = 3;
/**
 * Unused records are left until there are this many, or they take this much. On Docker 28 with the containerd store,
 * removing any record can make the engine forget the cached steps of every app, which then all install once more.
 */
const worthRemoving = { records: 100, bytes: 1024 * mebibyte };
/** Newer engines name a cache mount's id, and so its app. That keeps it safe from an app that built at the same time. */
const cacheOwner = / with id "\/?(app_[a-z0-9]+)-[^"]*"$/;
/** A file whose presence says that a build of the app has failed without a compiler or git. */
const toolsMark = "needs-tools";

/**
 * BuildKit's cache records have no labels. So each build notes when its steps ran, and records created in those periods
 * are attributed to its app. A wrongly attributed record costs its real owner one cache miss.
 */
export class BuildCache {
  /** The engine runs one disk-usage query at a time. */
  private lastPrune: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly engine: Engine,
    private readonly cacheFolder: string,
  ) {}

  private ledgerOf(appId: string): string {
    return path.join(this.cacheFolder, appId, "builds");
  }

  async note(appId: string, periods: Period[]): Promise<void> {
    if (periods.length === 0) return;
    const started = Math.min(...periods.map(([from]) => from));
    await mkdir(this.ledgerOf(appId), { recursive: true });
    await writeAtomically(path.join(this.ledgerOf(appId), `${started}.json`), JSON.stringify(periods));
  }

  async needsTools(appId: string): Promise<boolean> {
    return (await listFolder(this.ledgerOf(appId))).includes(toolsMark);
  }

  async noteNeedOfTools(appId: string): Promise<void> {
    await mkdir(this.ledgerOf(appId), { recursive: true });
    await writeAtomically(path.join(this.ledgerOf(appId), toolsMark), "");
  }

  prune(appId: string, extent: "unused" | "all"): Promise<void> {
    const pruning = this.lastPrune.then(() => this.pruneNow(appId, extent));
    this.lastPrune = pruning.catch(() => undefined);
    return pruning;
  }

  private async pruneNow(appId: string, extent: "unused" | "all"): Promise<void> {
    const names = (await listFolder(this.ledgerOf(appId))).filter((name) => name.endsWith(".json")).sort();
    if (names.length <= (extent === "all" ? 0 : buildsKeptWarm)) return;
    const cutoff = extent === "all" ? Infinity : parseInt(names.at(-buildsKeptWarm) ?? "0");
    const records = await this.records();
    // A crash can permanently damage the engine's cache index, and that must not prevent an app from being deleted.
    if (!records) return;
    const unused = new Set<CacheRecord>();
    for (const name of names.filter((name) => parseInt(name) < cutoff)) {
      const file = path.join(this.ledgerOf(appId), name);
      const periods = (await readJson<Period[]>(file)) ?? [];
      const made = records.filter(
        ({ CreatedAt, Description = "" }) =>
          (cacheOwner.exec(Description)?.[1] ?? appId) === appId &&
          periods.some(([from, to]) => Date.parse(CreatedAt) >= from && Date.parse(CreatedAt) <= to),
      );
      if (made.length === 0) await rm(file, { force: true });
      for (const record of made) {
        const { Type, CreatedAt, LastUsedAt } = record;
        // The package manager's download cache is used only when dependencies change.
        const isKept = extent === "unused" && Type === "exec.cachemount";
        if (!isKept && Date.parse(LastUsedAt ?? CreatedAt) < cutoff) unused.add(record);
      }
    }
    const bytes = [...unused].reduce((sum, { Size }) => sum + Size, 0);
    if (extent === "unused" && unused.size < worthRemoving.records && bytes < worthRemoving.bytes) return;
    const ids = Array.from(unused, ({ ID }) => ID);
    for (let start = 0; start < ids.length; start += 500) await this.remove(ids.slice(start, start + 500));
  }

  private async records(): Promise<CacheRecord[] | undefined> {
    const request = { path: "/system/df?", method: "GET", options: { type: "build-cache" } };
    const usage = await this.engine.call(async (abortSignal) => {
      for (;;) {
        try {
          return await this.engine.dial<{ BuildCache: CacheRecord[] | null }>({ ...request, abortSignal });
        } catch (error) {
          if (abortSignal.aborted || statusOf(error) !== 500) throw error;
          // Another installation, or the administrator, may be running the same query.
          if (!/already running/.test(engineMessage(error))) return undefined;
          await sleep(500, abortSignal);
        }
      }
    }, 5 * minute);
    return usage && (usage.BuildCache ?? []);
  }

  // dockerode's `pruneBuilder` drops its filters, and would empty the whole engine's cache.
  private async remove(ids: string[]): Promise<void> {
    const options = { _query: { all: true, filters: { id: [ids.join("|")] } }, _body: {} };
    await this.engine.call(
      (abortSignal) =>
        tolerating([500], this.engine.dial({ path: "/build/prune?", method: "POST", options, abortSignal })),
      5 * minute,
    );
  }
}
