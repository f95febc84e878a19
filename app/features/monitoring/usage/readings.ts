import type { Counters } from "~/adapters/runtimes/runtime";
import { repeat } from "~/base/repeat";
import { second } from "~/base/time";
import type { Platform } from "~/features/platform";
import { atStart, between, together, type Measurement } from "./measurement";
import { addUsage } from "./record";
import { subjectsOf, type Subject } from "./subjects";

/** Turns each pass over the replicas' counters into what each app used since the pass before. */
export class Readings {
  private previous = new Map<string, Counters>();
  private previousAt = Infinity;

  /** Readings further apart than `maxGapMs` leave a gap in the chart, since nothing says when in between the use happened. */
  constructor(private readonly maxGapMs: number) {}

  /** `startedAt` is from before the replicas were listed. Returns the measurements by app id. */
  advance(startedAt: number, subjects: Subject[], counters: Map<string, Counters>): Map<string, Measurement> {
    const byApp = new Map<string, Measurement>();
    const current = new Map<string, Counters>();
    for (const { id, appId, createdAt, cpus } of subjects) {
      const isNew = createdAt.getTime() >= this.previousAt;
      const before = this.previous.get(id) ?? (isNew ? atStart(createdAt) : undefined);
      const after = counters.get(id);
      const latest = after ?? before;
      if (latest) current.set(id, latest);
      if (!before || !after || after.time - before.time > this.maxGapMs) continue;
      const used = between(before, after, cpus);
      const others = byApp.get(appId);
      if (used) byApp.set(appId, others ? together(others, used) : used);
    }
    this.previous = current;
    this.previousAt = startedAt;
    return byApp;
  }
}

/** Measures every replica as each minute ends, until the signal aborts. */
export function sampleUsage(platform: Platform, signal: AbortSignal): Promise<void> {
  const { config, db, faults, log, runtime } = platform;
  const everyMs = config.KEELSON_SAMPLE_SECONDS * second;
  const readings = new Readings(1.5 * everyMs + 15 * second);
  // A little past the mark, since a timer may fire a moment early.
  const pastMs = 50;
  return repeat({ name: "Measuring usage", everyMs: everyMs + pastMs, log, faults, signal }, async () => {
    const startedAt = Date.now();
    const subjects = await subjectsOf(platform);
    const counters = await runtime.counters(subjects.map(({ id }) => id));
    await addUsage(db, new Date(startedAt - everyMs / 2), readings.advance(startedAt, subjects, counters));
    return everyMs - (Date.now() % everyMs) + pastMs;
  });
}
