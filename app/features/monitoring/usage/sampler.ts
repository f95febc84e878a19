import { repeat } from "~/base/repeat";
import { second } from "~/base/time";
import type { Platform } from "~/features/platform";
import { Readings } from "./readings";
import { addUsage } from "./record";
import { subjectsOf } from "./subjects";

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
