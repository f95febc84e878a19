import type { IncomingMessage } from "node:http";
import { PassThrough } from "node:stream";
import { setImmediate } from "node:timers/promises";
import { expect, test } from "vitest";
import { mebibyte } from "~/base/text";
import { withLimitedBody } from "./body";

async function begin(mebibytes: number) {
  const url = "/v1/webhooks/github/app";
  const incoming = Object.assign(new PassThrough(), { url });
  const request = new Request(`http://localhost${url}`, { method: "POST" });
  const outcome = withLimitedBody(request, incoming as unknown as IncomingMessage).then(
    async (whole) => (await whole.arrayBuffer()).byteLength / mebibyte,
    (error) => error.code,
  );
  incoming.write(Buffer.alloc(mebibytes * mebibyte));
  await setImmediate();
  return {
    end: () => (incoming.end(), outcome),
    abort: () => (incoming.destroy(), outcome),
  };
}

const send = async (mebibytes: number) => (await begin(mebibytes)).end();

test("large webhooks share a fixed room, which small ones do not need, and give it back", async () => {
  const [first, second] = [await begin(26), await begin(26)];
  expect([await send(26), await send(2), await send(18), await send(27)]).toEqual([
    "unavailable",
    2,
    18,
    "too_large",
  ]);
  await first.abort();
  expect([await send(26), await second.end()]).toEqual([26, 26]);
});
