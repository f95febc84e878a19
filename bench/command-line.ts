import path from "node:path";
import { packageRoot } from "~/base/system/package-root";
import { median, run, type Figure } from "./figures";

const rounds = 21;

async function timed(...args: string[]): Promise<number> {
  const since = performance.now();
  await run(process.execPath, args);
  return performance.now() - since;
}

export async function commandLineFigures(): Promise<Figure[]> {
  const times = { node: [] as number[], help: [] as number[] };
  for (let round = 0; round < rounds; round++) {
    times.node.push(await timed("-e", "0"));
    times.help.push(await timed(path.join(packageRoot, "bin/keelson.js"), "--help"));
  }
  const [node, help] = [median(times.node), median(times.help)];
  return [
    {
      measure: "keelson --help",
      keelson: `${help.toFixed(0)} ms`,
      baseline: `${node.toFixed(0)} ms for node -e 0`,
      result: `${(help - node).toFixed(0)} ms more`,
      target: { text: `at most ${(2 * node + 50).toFixed(0)} ms`, met: help <= 2 * node + 50 },
    },
  ];
}
