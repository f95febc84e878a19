import type { Counters } from "~/adapters/runtimes/counters";
import { atStart, between, together, type Measurement } from "./measurement";
import type { Subject } from "./subjects";

/** Turns each pass over the replicas' counters into what each app used since the pass before. */
export class Readings {
  private previous = new Map<string, Counters>();
  private previousAt = Infinity;

  /** Readings further apart than `maxGapMs` leave a gap, since nothing says when in between the use fell. */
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
