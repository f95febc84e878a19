import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import { edgeTo } from "../test/support/edge";
import { listen, send } from "../test/support/http";
import { quietPort } from "../test/support/installation";

const upstream = (handler: http.RequestListener) => listen(http.createServer(handler));

test("routes by host in any spelling, and has a page for every other case", async () => {
  const edge = await edgeTo([await upstream((request, response) => response.end(request.url))]);
  expect((await send(`${edge.url}/a%2Fb?c=%20`, { headers: { host: "APP.example.:80" } })).text).toBe(
    "/a%2Fb?c=%20",
  );
  expect(await send(edge.url, { headers: { host: "other.example" } })).toMatchObject({
    status: 404,
    text: expect.stringContaining("No app at this address"),
  });
  edge.route([]);
  expect(await send(edge.url)).toMatchObject({
    status: 503,
    headers: { "retry-after": "3" },
    text: expect.stringContaining("is starting"),
  });
  edge.route([], "stopped");
  expect((await send(edge.url)).text).toContain("is stopped");
  edge.route([await quietPort()]);
  expect((await send(edge.url)).status).toBe(502);
});

test("takes replicas in turn, and hands a dead one's uploads to another", async () => {
  const named = (name: string) =>
    upstream(async (request, response) => response.end(name + (await text(request))));
  const edge = await edgeTo([await named("a"), await quietPort(), await named("b")]);
  const answers = [];
  for (let count = 0; count < 6; count++)
    answers.push((await send(edge.url, { method: "POST", body: "!" })).text);
  expect(answers.sort()).toEqual(["a!", "a!", "a!", "b!", "b!", "b!"]);
});

test("never repeats a POST that an app has received", async () => {
  let received = 0;
  const dying = () => upstream((request) => void (received++, request.socket.destroy()));
  const edge = await edgeTo([await dying(), await dying()]);
  expect([(await send(edge.url, { method: "POST" })).status, received]).toEqual([502, 1]);
});

test("writes the forwarded headers itself, unless a configured proxy did", async () => {
  const app = await upstream((request, response) => response.end(JSON.stringify(request.headers)));
  const headers = {
    "x-forwarded-for": "9.9.9.9, 203.0.113.7",
    "x-forwarded-proto": "https",
    x_real_ip: "1.1.1.1",
    "x-keelson-edge-token": "guess",
  };
  const direct = JSON.parse((await send((await edgeTo([app])).url, { headers })).text);
  expect(direct).toMatchObject({
    "x-forwarded-for": "127.0.0.1",
    "x-forwarded-proto": "http",
    "x-forwarded-host": direct.host,
  });
  expect(Object.keys(direct).filter((name) => /_|keelson/.test(name))).toEqual([]);
  const proxied = JSON.parse(
    (await send((await edgeTo([app], { trustedProxies: ["127.0.0.0/8"] })).url, { headers })).text,
  );
  expect(proxied).toMatchObject({ "x-forwarded-for": "203.0.113.7", "x-forwarded-proto": "https" });
});

test("keeps cookies apart, and answers HEAD and 204 without a body", async () => {
  const edge = await edgeTo([
    await upstream((request, response) =>
      response.writeHead(request.url === "/none" ? 204 : 200, { "set-cookie": ["a=1", "b=2"] }).end("body"),
    ),
  ]);
  expect((await send(edge.url)).headers["set-cookie"]).toEqual(["a=1", "b=2"]);
  expect(await send(edge.url, { method: "HEAD" })).toMatchObject({ status: 200, text: "" });
  expect(await send(`${edge.url}/none`)).toMatchObject({ status: 204, text: "" });
});

test("streams both ways for longer than the idle timeout, and ends on silence", async () => {
  const echo = await upstream((request, response) => void (response.flushHeaders(), request.pipe(response)));
  const request = (await edgeTo([echo], { idleTimeoutMs: 1500 })).open("POST");
  request.write("first");
  const [response] = await once(
    request.on("error", () => undefined),
    "response",
  );
  expect(String((await once(response, "data"))[0])).toBe("first");
  for (let count = 0; count < 20; count++) {
    await sleep(100);
    request.write(`part ${count}`);
    expect(String((await once(response, "data"))[0])).toBe(`part ${count}`);
  }
  await expect(once(response, "end")).rejects.toThrow("aborted");
  expect(
    (await send((await edgeTo([await upstream(() => undefined)], { idleTimeoutMs: 100 })).url)).status,
  ).toBe(504);
});

test("a slow visitor slows the app instead of filling the edge", async () => {
  let written = 0;
  const chunk = Buffer.alloc(1024 * 1024);
  const edge = await edgeTo([
    await upstream(async (_, response) => {
      for (; written < 500 && !response.destroyed; written++)
        if (!response.write(chunk)) await once(response, "drain");
    }),
  ]);
  const [response] = await once(edge.open().end(), "response");
  await sleep(1000);
  expect(written).toBeLessThan(50);
  response.destroy();
});

test("a replaced replica drains until its WebSocket and its stream have ended", async () => {
  const server = http.createServer((_, response) =>
    response.writeHead(200, { "content-type": "text/event-stream" }).flushHeaders(),
  );
  new WebSocketServer({ server }).on("connection", (socket) =>
    socket.on("message", (message) => socket.send(message)),
  );
  const old = await listen(server);
  const edge = await edgeTo([old]);
  const socket = new WebSocket(`ws://127.0.0.1:${edge.port}`, { headers: { host: "app.example" } });
  await once(socket, "open");
  const [events] = await once(edge.open().end(), "response");

  edge.route([await upstream((_, response) => response.end("new"))]);
  socket.send("still here");
  expect([String((await once(socket, "message"))[0]), (await send(edge.url)).text]).toEqual([
    "still here",
    "new",
  ]);
  socket.close();
  await once(socket, "close");
  expect(edge.router.draining).toEqual([`r${old}`]);
  events.destroy();
  await expect.poll(() => edge.router.draining).toEqual([]);
});

test("an offer of HTTP/2 is declined without losing the body", async () => {
  const edge = await edgeTo([await upstream((request, response) => void request.pipe(response))]);
  expect(
    (
      await send(edge.url, {
        method: "POST",
        body: "kept",
        headers: { connection: "Upgrade", upgrade: "h2c" },
      })
    ).text,
  ).toBe("kept");
});

test("pipelined requests whose visitor has gone do not hold up a drain", async () => {
  let received = 0;
  const edge = await edgeTo([await upstream(() => void received++)]);
  const socket = net.connect(edge.port, "127.0.0.1");
  socket.write("GET / HTTP/1.1\r\nHost: app.example\r\n\r\n".repeat(2));
  await expect.poll(() => received).toBe(2);
  edge.route([]);
  expect(edge.router.draining).toHaveLength(1);
  socket.destroy();
  await expect.poll(() => edge.router.draining).toEqual([]);
});
