import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { send } from "../test/support/http";
import { Installation } from "../test/support/installation";
import { Repository, sampleApp } from "../test/support/repository";
import { run, type Figure } from "./figures";

const restMs = 60_000;

/** Proportional set size, which counts a shared page once across the processes that share it. */
export function mebibytesOf(pid: number): number {
  try {
    return Number(/^Pss:\s+(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, "utf8"))?.[1]) / 1024;
  } catch {
    // Postgres ends an idle connection's process at any moment.
    return 0;
  }
}

async function memoryOf(keelson: Installation): Promise<{ total: number; parts: string }> {
  const postgres = keelson.pidOf("postgres");
  const backends = (await run("pgrep", ["-P", String(postgres)])).split("\n").map(Number);
  const parts = {
    control: mebibytesOf(keelson.pidOf("control")),
    edge: mebibytesOf(keelson.pidOf("edge")),
    supervisor: mebibytesOf(keelson.server.child.pid ?? 0),
    Postgres: [postgres, ...backends].reduce((sum, pid) => sum + mebibytesOf(pid), 0),
  };
  return {
    total: Object.values(parts).reduce((sum, size) => sum + size),
    parts: Object.entries(parts)
      .map(([name, size]) => `${name} ${size.toFixed(0)}`)
      .join(", "),
  };
}

export async function memoryFigures(): Promise<Figure[]> {
  const keelson = await Installation.start({ KEELSON_RUNTIME: "docker" });
  const empty = await memoryOf(keelson);
  const repo = new Repository(sampleApp("v1"));
  for (let count = 0; count < 10; count++)
    await send((await keelson.api.launch({ repo_url: repo.path })).url);
  await send(`${keelson.url}/login`);
  await sleep(restMs);
  const { total, parts } = await memoryOf(keelson);
  return [
    {
      measure: "Memory at rest with 10 apps",
      keelson: `${total.toFixed(0)} MiB`,
      baseline: `${empty.total.toFixed(0)} MiB just after the start`,
      result: parts,
      target: { text: "at most 250 MiB", met: total <= 250 },
    },
  ];
}
