import type { Counters } from "~/adapters/runtimes/counters";
import type { usageSamples } from "./tables";

/** What can be added to a row of samples. */
export type Totals = Omit<typeof usageSamples.$inferSelect, "appId" | "span" | "time">;

export type Measurement = Omit<
  Totals,
  "requests" | "errors" | "latencyMs" | "requestBytes" | "responseBytes"
>;

/** The fields that keep their highest value. The rest add up. */
export const peaks: string[] = ["memoryPeakBytes", "memoryPeakPercent"];

/** How a replica's counters stood when it was made. */
export function atStart(time: Date): Counters {
  return {
    time: time.getTime(),
    cpuSeconds: 0,
    memoryBytes: 0,
    memoryLimitBytes: 0,
    networkInBytes: 0,
    networkOutBytes: 0,
    diskReadBytes: 0,
    diskWriteBytes: 0,
  };
}

/** What a replica that may use `cpus` used between two readings. */
export function between(before: Counters, after: Counters, cpus: number): Measurement | undefined {
  const seconds = (after.time - before.time) / 1000;
  if (seconds <= 0) return undefined;
  // A counter that fell has restarted, or lost a process. What it did meanwhile is unknown, and counts as nothing.
  const growth = (name: keyof Counters): number => Math.max(0, after[name] - before[name]);
  const { memoryBytes, memoryLimitBytes } = after;
  return {
    seconds,
    cpuSeconds: growth("cpuSeconds"),
    cpuLimitSeconds: cpus * seconds,
    memoryByteSeconds: memoryBytes * seconds,
    memoryLimitByteSeconds: memoryLimitBytes * seconds,
    networkInBytes: growth("networkInBytes"),
    networkOutBytes: growth("networkOutBytes"),
    diskReadBytes: growth("diskReadBytes"),
    diskWriteBytes: growth("diskWriteBytes"),
    memoryPeakBytes: memoryBytes,
    memoryPeakPercent: memoryLimitBytes > 0 ? (100 * memoryBytes) / memoryLimitBytes : 0,
  };
}

/** Two replicas that ran side by side. One that ran for part of the time weighs that much less. */
export function together(a: Measurement, b: Measurement): Measurement {
  const sum = { ...a };
  for (const name of Object.keys(sum) as (keyof Measurement)[]) sum[name] += b[name];
  return {
    ...sum,
    seconds: Math.max(a.seconds, b.seconds),
    memoryPeakPercent: Math.max(a.memoryPeakPercent, b.memoryPeakPercent),
  };
}
