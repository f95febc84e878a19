import { second } from "~/base/time";
import type { Counters } from "../runtime";
import { tolerating, type Engine } from "./engine";

/** An older engine answers only at its next tick, which comes each second. */
const parallelReads = 64;

/** The part of the engine's answer that is read. A container that has ended answers with most of it missing. */
export interface EngineStats {
  read: string;
  cpu_stats: { cpu_usage: { total_usage: number } };
  memory_stats: { usage?: number; limit?: number; stats?: Record<string, number> };
  networks?: Record<string, { rx_bytes: number; tx_bytes: number }>;
  blkio_stats: { io_service_bytes_recursive?: { op: string; value: number }[] | null };
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

export function countersOf(stats: EngineStats): Counters | undefined {
  const time = Date.parse(stats.read);
  if (!(time > 0)) return undefined;
  const { usage = 0, limit = 0, stats: memory = {} } = stats.memory_stats;
  // cgroup v1 has both names, and only the first counts child groups. v2 has the second alone.
  const cache = memory.total_inactive_file ?? memory.inactive_file ?? 0;
  const networks = Object.values(stats.networks ?? {});
  // v1 says "Read" and v2 "read". v1 also lists the same bytes again as "Sync", "Async" and "Total".
  const transfers = stats.blkio_stats.io_service_bytes_recursive ?? [];
  const disk = (kind: string): number =>
    sum(transfers.filter(({ op }) => op.toLowerCase() === kind).map(({ value }) => value));
  return {
    time,
    cpuSeconds: stats.cpu_stats.cpu_usage.total_usage / 1e9,
    memoryBytes: cache < usage ? usage - cache : usage,
    memoryLimitBytes: limit,
    networkInBytes: sum(networks.map((network) => network.rx_bytes)),
    networkOutBytes: sum(networks.map((network) => network.tx_bytes)),
    diskReadBytes: disk("read"),
    diskWriteBytes: disk("write"),
  };
}

function readStats(engine: Engine, id: string): Promise<EngineStats | undefined> {
  const path = `/containers/${engine.names.container(id)}/stats?`;
  // Without `one-shot` the engine waits for a second reading.
  const options = { stream: false, "one-shot": true };
  return engine.call(
    (abortSignal) =>
      tolerating([404, 409], engine.dial<EngineStats>({ path, method: "GET", options, abortSignal })),
    10 * second,
  );
}

export async function containerCounters(engine: Engine, ids: string[]): Promise<Map<string, Counters>> {
  const found = new Map<string, Counters>();
  const waiting = ids.values();
  const faults: unknown[] = [];
  async function work(): Promise<void> {
    for (const id of waiting) {
      const stats = await readStats(engine, id).catch((error: unknown) => void faults.push(error));
      const counters = stats && countersOf(stats);
      if (counters) found.set(id, counters);
    }
  }
  await Promise.all(Array.from({ length: parallelReads }, work));
  // One stuck container must not hide the others.
  if (found.size === 0 && faults.length > 0) throw faults[0];
  return found;
}
