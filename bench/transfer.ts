import { once } from "node:events";
import { request, type IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { gibibyte, mebibyte } from "~/base/text";
import { send } from "../test/support/http";
import { Installation } from "../test/support/installation";
import { Repository } from "../test/support/repository";
import type { Figure } from "./figures";
import { mebibytesOf } from "./memory";

/** It reads at about 50 MiB a second, and writes as fast as it can. */
const server = `const { setTimeout: sleep } = require("node:timers/promises");
const block = Buffer.alloc(${mebibyte});
require("node:http").createServer(async (request, response) => {
  if (request.url === "/down") return require("node:stream").Readable.from(Array(1024).fill(block)).pipe(response);
  let bytes = 0;
  for await (const { length } of request) if (((bytes += length) & (block.length - 1)) < length) await sleep(20);
  response.end(String(bytes));
}).listen(process.env.PORT);`;

export async function transferFigures(): Promise<Figure[]> {
  const keelson = await Installation.start({ KEELSON_RUNTIME: "docker" });
  const app = await keelson.api.launch({
    repo_url: new Repository({ "package.json": "{}", "server.js": server }).path,
  });
  const target = { host: "127.0.0.1", port: keelson.env.PORT, headers: { host: app.host } };
  await send(app.url);
  const edge = keelson.pidOf("edge");
  const before = mebibytesOf(edge);
  let peak = before;
  const sampling = setInterval(() => (peak = Math.max(peak, mebibytesOf(edge))), 50);
  try {
    const upload = request({ ...target, method: "POST" });
    const answered = once(upload, "response") as Promise<[IncomingMessage]>;
    await pipeline(Array<Buffer>(1024).fill(Buffer.alloc(mebibyte)), upload);
    const sent = Number(await text((await answered)[0]));
    const [download] = (await once(request({ ...target, path: "/down" }).end(), "response")) as [
      IncomingMessage,
    ];
    let received = 0;
    for await (const { length } of download as AsyncIterable<Buffer>)
      if ((received += length) % mebibyte < length) await sleep(20);
    if (sent !== gibibyte || received !== gibibyte)
      throw new Error(`Only ${sent} and ${received} bytes arrived.`);
  } finally {
    clearInterval(sampling);
  }
  return [
    {
      measure: "Edge, 1 GiB up and down to a slow peer",
      keelson: `${peak.toFixed(0)} MiB`,
      baseline: `${before.toFixed(0)} MiB before`,
      result: `${(peak - before).toFixed(0)} MiB more`,
      target: { text: "under 30 MiB more", met: peak - before < 30 },
    },
  ];
}
