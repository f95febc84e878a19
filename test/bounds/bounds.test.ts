// Each input is read in a process of its own, with a small heap. Time is counted on the processor and not on the
// clock, and its cap is far above what any of them needs, so that a busy machine fails none.
import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { beforeAll, expect, test } from "vitest";
import { scratchFolder } from "../support/cleanup";
import { inputs } from "./inputs";
import type { Cost } from "./measure";

const caps = { cpuMs: 5000, grownMb: 100, heapMb: 150 };
let program: string;

beforeAll(async () => {
  program = path.join(scratchFolder(), "measure.mjs");
  await build({
    entryPoints: [path.join(import.meta.dirname, "measure.ts")],
    outfile: program,
    bundle: true,
    platform: "node",
    format: "esm",
    banner: { js: 'const require = (await import("node:module")).createRequire(import.meta.url);' },
  });
});

async function costOf(name: string): Promise<Cost> {
  const flags = [`--max-old-space-size=${caps.heapMb}`, "--max-semi-space-size=4"];
  const { stdout } = await promisify(execFile)(process.execPath, [...flags, program, name, scratchFolder()], {
    timeout: 60_000,
    killSignal: "SIGKILL",
  });
  return JSON.parse(stdout) as Cost;
}

test.each(Object.entries(inputs))("%s", async (name, { outcome }) => {
  const cost = await costOf(name);
  expect(cost).toMatchObject({ outcome: expect.stringMatching(outcome), isForUser: true });
  expect(cost.outcome.length).toBeLessThan(2000);
  expect(cost.cpuMs).toBeLessThan(caps.cpuMs);
  expect(cost.grownMb).toBeLessThan(name === "keelson.yaml of closing brackets" ? 50 : caps.grownMb);
});
