import { statfs } from "node:fs/promises";
import { formatBytes } from "~/base/bytes";
import { describeFault, keepsFailing } from "~/base/faults";
import { runtimeTrouble } from "~/features/machines/installation/health";
import { reportedFaults } from "~/features/machines/workers/membership";
import type { Platform } from "~/features/platform";
import { rule, type AlertKind, type Rule } from "./kinds";
import { stateOf, unsure, type Reading } from "./readings";

/** Images and volumes often lie on another disk than the data folder. */
const engineFolder = "/var/lib/docker";

async function fullnessOf(folder: string): Promise<{ percent: number; reason: string }[]> {
  const disk = await statfs(folder).catch(() => undefined);
  if (!disk?.blocks) return [];
  // As `df` counts: what is reserved for root is neither used nor free.
  const used = disk.blocks - disk.bfree;
  const percent = (100 * used) / (used + disk.bavail);
  const free = formatBytes(disk.bavail * disk.bsize);
  return [
    { percent, reason: `The disk that holds ${folder} is ${Math.floor(percent)}% full, with ${free} free.` },
  ];
}

async function readDisks({ config, runtime }: Platform, threshold: number): Promise<Reading> {
  const folders = [config.KEELSON_DATA_DIR, ...(runtime.isolates ? [engineFolder] : [])];
  const [fullest] = (await Promise.all(folders.map(fullnessOf))).flat().sort((a, b) => b.percent - a.percent);
  return fullest
    ? { state: stateOf(fullest.percent, threshold, 0.95 * threshold), reason: fullest.reason }
    : unsure;
}

async function readBackgroundWork({ db }: Platform): Promise<Reading> {
  const [first, ...others] = (await reportedFaults(db)).filter(keepsFailing);
  if (!first) return { state: "good", reason: "It works again." };
  const rest = others.length > 0 ? ` (and ${others.length} more, listed under Administration)` : "";
  return { state: "bad", reason: describeFault(first) + rest };
}

export async function readMachine(platform: Platform): Promise<[AlertKind, Rule, Reading][]> {
  const threshold = platform.config.KEELSON_DISK_ALERT_PERCENT;
  const trouble = await runtimeTrouble(platform);
  return [
    ["machine_disk", rule(threshold, 0, "critical"), await readDisks(platform, threshold)],
    // A minute, so that a restart of the engine wakes nobody.
    [
      "engine",
      rule(1, 1, "critical"),
      { state: trouble ? "bad" : "good", reason: trouble ?? "The engine answers again." },
    ],
    // Much fails while the engine is away, and that has its own alert.
    ["background_work", rule(1, 1, "critical"), trouble ? unsure : await readBackgroundWork(platform)],
  ];
}
