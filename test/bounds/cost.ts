import { execFile } from "node:child_process";
import path from "node:path";
import { promisify } from "node:util";
import { build } from "esbuild";
import { packageRoot } from "~/base/system/package-root";
import { scratchFolder } from "../support/cleanup";
import { writeFiles } from "../support/repository";
import type { Cost } from "./measure";

const heapMb = 150;

/** Returns a function that reads one of the inputs in a process of its own, with a small heap. */
export async function costMeter(): Promise<(name: string) => Promise<Cost>> {
  // Keelson's code looks for a package.json above itself as it loads.
  const program = path.join(writeFiles(scratchFolder(), { "package.json": "{}" }), "measure.mjs");
  await build({
    entryPoints: [path.join(packageRoot, "test/bounds/measure.ts")],
    outfile: program,
    bundle: true,
    platform: "node",
    format: "esm",
    banner: { js: 'const require = (await import("node:module")).createRequire(import.meta.url);' },
  });
  return async (name) => {
    const flags = [`--max-old-space-size=${heapMb}`, "--max-semi-space-size=4"];
    const { stdout } = await promisify(execFile)(
      process.execPath,
      [...flags, program, name, scratchFolder()],
      {
        timeout: 60_000,
        killSignal: "SIGKILL",
      },
    );
    return JSON.parse(stdout) as Cost;
  };
}
