import { send } from "../test/support/http";
import { Installation } from "../test/support/installation";
import { Repository, sampleApp } from "../test/support/repository";
import { Traffic } from "../test/support/traffic";
import { Visitor } from "../test/support/visitor";
import type { Figure } from "./figures";
import { mebibytesOf } from "./memory";

export async function passwordFigures(): Promise<Figure[]> {
  const keelson = await Installation.start({ KEELSON_RUNTIME: "docker" });
  const app = await keelson.api.launch({ repo_url: new Repository(sampleApp("v1")).path });
  await send(`${keelson.url}/login`);
  const traffic = new Traffic(app.url);
  const control = keelson.pidOf("control");
  const before = mebibytesOf(control);
  let peak = before;
  const sampler = setInterval(() => (peak = Math.max(peak, mebibytesOf(control))), 10);
  // Each for another address, so that no throttle spares Keelson a hash.
  const attempts = Array.from({ length: 50 }, (_, n) =>
    new Visitor(keelson.url).post("/login", {
      email: `nobody${n}@example.com`,
      password: "a wrong password",
    }),
  );
  const answers = await Promise.all(attempts).finally(() => clearInterval(sampler));
  if (answers.some(({ status }) => status !== 401)) throw new Error("Not every password was checked.");
  const { failures, counts } = await traffic.stop();
  return [
    {
      measure: "50 wrong passwords at once",
      keelson: `${peak.toFixed(0)} MiB at the peak`,
      baseline: `${before.toFixed(0)} MiB before`,
      result: `${(peak - before).toFixed(0)} MiB more; ${failures.length} of ${counts.quick + counts.slow + counts.post} app requests failed`,
      target: { text: "at most 150 MiB, none failed", met: peak - before <= 150 && failures.length === 0 },
    },
  ];
}
