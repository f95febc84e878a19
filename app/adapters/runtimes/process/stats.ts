import { totalmem } from "node:os";
import { isAlive } from "~/base/system/processes";
import type { Counters } from "../runtime";
import { membersOf, readProc } from "./groups";
import type { Instances } from "./instances";

/** Linux reports times in hundredths of a second, whatever its own tick is. */
const ticksPerSecond = 100;

function field(text: string, name: string): number {
  return Number(new RegExp(`^${name}:\\s+(\\d+)`, "m").exec(text)?.[1] ?? 0);
}

/** Sums the usage of each instance's process group. Linux only, and it counts no network traffic for a process. */
export async function processCounters(instances: Instances, ids: string[]): Promise<Map<string, Counters>> {
  const found = new Map<string, Counters>();
  const groups = new Map<number, string>();
  for (const id of process.platform === "linux" ? ids : []) {
    const record = await instances.record(id);
    if (record && isAlive(record.process)) groups.set(record.process.pid, id);
  }
  if (groups.size === 0) return found;
  const members = await membersOf([...groups.keys()]);
  const time = Date.now();
  for (const [groupId, id] of groups) {
    const own = members.filter((member) => member.groupId === groupId);
    const files = await Promise.all(
      own.map(async ({ pid }) => (await readProc(`${pid}/status`)) + (await readProc(`${pid}/io`))),
    );
    const total = (name: string): number => files.reduce((sum, text) => sum + field(text, name), 0);
    // Its own user and system time, and those of the children that it has waited for.
    const ticks = own
      .flatMap(({ stat }) => stat.slice(11, 15))
      .reduce((sum, value) => sum + Number(value), 0);
    found.set(id, {
      time,
      cpuSeconds: ticks / ticksPerSecond,
      memoryBytes: (total("RssAnon") + total("RssShmem")) * 1024,
      memoryLimitBytes: totalmem(),
      networkInBytes: 0,
      networkOutBytes: 0,
      diskReadBytes: total("read_bytes"),
      diskWriteBytes: total("write_bytes"),
    });
  }
  return found;
}
