import { spawn } from "node:child_process";
import { once } from "node:events";
import { packageRoot } from "~/base/system/package-root";
import { Installation } from "../test/support/installation";
import { median, medianMs, run, type Figure } from "./figures";

export async function startFigures(): Promise<Figure[]> {
  const keelson = await Installation.start({ KEELSON_RUNTIME: "docker" });
  await keelson.server.end();
  const times: number[] = [];
  for (let round = 0; round < 5; round++) {
    const began = performance.now();
    const npm = spawn("npm", ["start"], {
      cwd: packageRoot,
      env: keelson.env as NodeJS.ProcessEnv,
      stdio: "ignore",
    });
    const ended = once(npm, "exit");
    await keelson.healthy().finally(() => (times.push(performance.now() - began), npm.kill()));
    await ended;
  }
  const seconds = median(times) / 1000;
  return [
    {
      measure: "A later npm start, to healthy",
      keelson: `${seconds.toFixed(1)} s`,
      baseline: `${((await medianMs(() => run("npm", ["--version"]))) / 1000).toFixed(1)} s for npm --version`,
      result: "",
      target: { text: "at most 5 s", met: seconds <= 5 },
    },
  ];
}
