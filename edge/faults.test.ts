// Apps and visitors that close early, or break the protocol. test/http has those that are only unusual.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Worker } from "node:worker_threads";
import fc from "fast-check";
import { expect, test } from "vitest";
import { answers } from "../test/http/cases";
import { rawServer, Wire } from "../test/http/wire";
import { later } from "../test/support/cleanup";
import { edgeTo } from "../test/support/edge";
import { send } from "../test/support/http";
import { MessageReader } from "./message-reader";

const host = "Host: app.example\r\n";
const ok = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";

/** On a thread of its own, so that it can close while the edge is writing. */
async function appThread(onConnection: string): Promise<number> {
  const source = `const server = require("node:net").createServer((socket) => { socket.on("error", () => {}); ${onConnection} })
    .listen(0, "127.0.0.1", () => require("node:worker_threads").parentPort.postMessage(server.address().port));`;
  const worker = new Worker(source, { eval: true });
  later(() => worker.terminate());
  return ((await once(worker, "message")) as [number])[0];
}

test.each(["keep-alive", "close"])(
  "an upload that is refused from its headers gets the refusal (%s)",
  async (connection) => {
    const refusal = JSON.stringify(
      "HTTP/1.1 401 Unauthorized\r\nContent-Length: 2\r\nConnection: close\r\n\r\nno",
    );
    const edge = await edgeTo([
      await appThread(`socket.once("data", () => socket.write(${refusal}, () => socket.destroy()));`),
    ]);
    const body = Buffer.alloc(8_000_000);
    for (let count = 0; count < 100; count++) {
      const wire = Wire.to(edge.port);
      await wire.write(
        `POST / HTTP/1.1\r\n${host}Connection: ${connection}\r\nContent-Length: ${body.length}\r\n\r\n`,
      );
      // As Python's client does, it sends everything before it reads.
      expect(await new Promise((resolve) => wire.socket.write(body, resolve))).toBeFalsy();
      expect(await wire.answer()).toMatchObject({ status: 401, body: "no" });
      wire.socket.destroy();
    }
  },
);

test("the edge learns how soon an app closes idle connections, and sends no POST twice", async () => {
  const read: string[] = [];
  const answeredAt = new WeakMap<Wire, number>();
  // The worst timing: the app closes just as a request arrives, if the connection has been idle for 200 ms.
  const app = await rawServer(async (wire) => {
    const { body } = await wire.body((await wire.requestHead()).fields);
    read.push(body);
    if (performance.now() - (answeredAt.get(wire) ?? Infinity) >= 200) return wire.socket.destroy();
    answeredAt.set(wire, performance.now());
    wire.socket.setTimeout(300, () => wire.socket.destroy());
    await wire.write(ok);
  });
  const edge = await edgeTo([app]);
  const statuses: number[] = [];
  for (let count = 0; count < 15; count++) {
    statuses.push((await send(edge.url, { method: "POST", body: String(count) })).status);
    await sleep(205);
  }
  expect(statuses.filter((status) => status !== 200).length).toBeLessThanOrEqual(3);
  // On a busy machine the app's own timer may close a connection before it has read the request that is on its way.
  const due = statuses.flatMap((status, count) =>
    status === 200 || read.includes(`${count}`) ? `${count}` : [],
  );
  expect(read).toEqual(due);
});

test("after one dropped request, POSTs do not pile up idle connections at the app", async () => {
  const sockets = new Set<Wire["socket"]>();
  const app = await rawServer(async (wire) => {
    sockets.add(wire.socket);
    const { body } = await wire.body((await wire.requestHead()).fields);
    if (body === "drop") return wire.socket.destroy();
    await wire.write(ok.replace("\r\n", "\r\nKeep-Alive: timeout=600\r\n"));
  });
  const edge = await edgeTo([app]);
  for (const body of ["first", "drop", ...Array(50).fill("more")])
    await send(edge.url, { method: "POST", body });
  await expect
    .poll(() => [...sockets].filter(({ readable }) => readable).length, { timeout: 20_000 })
    .toBeLessThanOrEqual(3);
});

test("a GET that meets a closing connection is sent again, on a new one", async () => {
  const app = await rawServer(async (wire) => {
    await wire.requestHead().then(() => wire.write(ok));
    await wire.requestHead().then(() => wire.socket.destroy());
  });
  const edge = await edgeTo([app]);
  for (let round = 0; round < 3; round++) {
    const answered = await Promise.all(Array.from({ length: 5 }, () => send(edge.url)));
    expect(answered.map(({ text }) => text)).toEqual(Array(5).fill("ok"));
  }
});

test("connections to an app are used again", async () => {
  const seen = new Set<Wire>();
  const app = await rawServer(async (wire) => {
    await wire.body((await wire.requestHead()).fields);
    seen.add(wire);
    await wire.write(ok.replace("\r\n", "\r\nKeep-Alive: timeout=100\r\n"));
  });
  const edge = await edgeTo([app]);
  for (const options of [{}, { method: "POST", body: "a" }, {}]) await send(edge.url, options);
  expect(seen.size).toBe(1);
  // An app that ignored this body would take it for the start of another visitor's request.
  await send(edge.url, { body: "GET /" });
  await send(edge.url);
  expect(seen.size).toBe(2);
});

test.each([
  ["two hosts", `GET / HTTP/1.1\r\n${host}Host: other.example\r\n\r\n`, 400],
  ["no host", "GET / HTTP/1.1\r\n\r\n", 400],
  ["two lengths", `POST / HTTP/1.1\r\n${host}Content-Length: 1\r\nContent-Length: 2\r\n\r\nab`, 400],
  [
    "a length and chunks",
    `POST / HTTP/1.1\r\n${host}Content-Length: 5\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n`,
    400,
  ],
  ["a coding that is not chunked", `POST / HTTP/1.1\r\n${host}Transfer-Encoding: gzip\r\n\r\nab`, 400],
  [
    "the same with an upgrade",
    `POST / HTTP/1.1\r\n${host}Connection: upgrade\r\nUpgrade: tcp\r\nTransfer-Encoding: gzip\r\n\r\nab`,
    400,
  ],
  [
    "a broken chunk",
    `POST / HTTP/1.1\r\n${host}Transfer-Encoding: chunked\r\n\r\n1\r\nabc\r\n0\r\n\r\n`,
    400,
  ],
  ["a blank before a colon", `GET / HTTP/1.1\r\n${host}X-A : 1\r\n\r\n`, 400],
  ["a folded field", `GET / HTTP/1.1\r\n${host}X-A: 1\r\n 2\r\n\r\n`, 400],
  ["a user in the target", `GET http://a@app.example/ HTTP/1.1\r\n${host}\r\n`, 400],
  ["GET *", `GET * HTTP/1.1\r\n${host}\r\n`, 400],
  ["a TLS handshake", "\x16\x03\x01\x02\x00\x01\x00", 400],
  ["headers of 200 KB", `GET / HTTP/1.1\r\n${host}Cookie: ${"a".repeat(200_000)}\r\n\r\n`, 431],
  ["CONNECT", `CONNECT app.example:80 HTTP/1.1\r\n${host}\r\n`, 501],
])("a request with %s is refused, and no app takes it", async (_, request, status) => {
  let taken = 0;
  const app = await rawServer(async (wire) => {
    await wire.body((await wire.requestHead()).fields);
    await wire.write(ok).then(() => taken++);
  });
  const wire = Wire.to((await edgeTo([app])).port);
  await wire.write(request);
  expect([(await wire.answer()).status, taken]).toEqual([status, 0]);
  wire.socket.destroy();
});

test("a request that is refused does not cost the one before it its answer", async () => {
  const app = await rawServer((wire) => wire.requestHead().then(() => wire.write(ok)));
  const wire = Wire.to((await edgeTo([app])).port);
  await wire.write(`GET / HTTP/1.1\r\n${host}\r\nLIST / HTTP/1.1\r\n${host}\r\n`);
  expect([(await wire.answer()).status, (await wire.answer()).status]).toEqual([200, 501]);
});

test("no tunnel can carry HTTP, and no trailer can stand in for the edge's headers", async () => {
  const seen: unknown[] = [];
  const app = await rawServer(async (wire) => {
    const { fields } = await wire.requestHead();
    seen.push([fields.upgrade, (await wire.body(fields)).trailers]);
    await wire.write(ok);
  });
  const { port } = await edgeTo([app]);
  for (const offer of ["h2c", "H2C, HTTP/2.0, TLS/1.2, tcp"]) {
    const wire = Wire.to(port);
    await wire.write(
      `POST / HTTP/1.1\r\n${host}Connection: upgrade\r\nUpgrade: ${offer}\r\nTransfer-Encoding: chunked\r\n\r\n` +
        "0\r\nX-Forwarded-For: 203.0.113.7\r\nX-A: 1\r\n\r\n",
    );
    await wire.answer().then(() => wire.socket.destroy());
  }
  expect(seen).toEqual([
    [undefined, { "x-a": "1" }],
    ["tcp", { "x-a": "1" }],
  ]);
});

test.each([
  ["another protocol", "-ERR unknown command\r\n"],
  ["two lengths", "HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\nab"],
  ["a negative length", "HTTP/1.1 200 OK\r\nContent-Length: -1\r\n\r\n"],
  ["a line that is no field", "HTTP/1.1 200 OK\r\nhello\r\n\r\n"],
  ["a switch that nobody offered", "HTTP/1.1 101 OK\r\nConnection: upgrade\r\nUpgrade: h2c\r\n\r\n"],
  ["headers of 1 MB", `HTTP/1.1 200 OK\r\n${"X-A: 1\r\n".repeat(125_000)}\r\n`],
])("an answer with %s is a 502", async (_, answer) => {
  const app = await rawServer((wire) => wire.requestHead().then(() => wire.write(answer)));
  expect((await send((await edgeTo([app])).url)).status).toBe(502);
});

test("an answer reads the same wherever it is cut into packets", () => {
  const texts = Object.values(answers).map(({ head, body = "" }) => `${head}\r\n${body}`);
  const readIn = (text: string, cuts: number[]): unknown => {
    const found = { heads: [] as unknown[], body: "" };
    const reader = new MessageReader({
      onHead: (head) => found.heads.push(head),
      onData: (chunk) => (found.body += chunk.toString("latin1")),
    });
    const ends = [...cuts.sort((a, b) => a - b), text.length];
    ends.forEach((end, index) => reader.read(Buffer.from(text.slice(ends[index - 1] ?? 0, end), "latin1")));
    return { ...found, trailers: reader.trailers, isDone: reader.isDone };
  };
  fc.assert(
    fc.property(fc.constantFrom(...texts), fc.array(fc.nat(150), { maxLength: 30 }), (text, cuts) => {
      expect(readIn(text, cuts)).toEqual(readIn(text, []));
    }),
  );
});
