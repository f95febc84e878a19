import { once } from "node:events";
import { writeFileSync } from "node:fs";
import http from "node:http";
import path from "node:path";
import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import WebSocket, { WebSocketServer } from "ws";
import { controlAddressFile, type TrafficReport } from "~/base/network/edge-protocol";
import { createLogger } from "~/base/system/logging";
import { scratchFolder } from "../test/support/cleanup";
import { listen, send } from "../test/support/http";
import { Meter } from "./meter";
import { createProxy } from "./proxy";
import { TrafficReporter } from "./reporter";
import { Router } from "./router";

async function meteredEdge() {
  const app = http.createServer((request, response) => request.pipe(response));
  new WebSocketServer({ server: app }).on("connection", (socket) =>
    socket.on("message", (data) => socket.send(data)),
  );
  const upstreams = [{ id: "r", host: "127.0.0.1", port: await listen(app) }];
  const router = new Router("dashboard.example");
  const route = (appId: string, to = upstreams) => ({
    appId,
    host: appId,
    idle: "stopped" as const,
    upstreams: to,
  });
  router.apply({ format: 1, version: 1, routes: [route("a"), route("b"), route("off", [])] });
  const meter = new Meter();
  const port = await listen(
    createProxy(router, { trustedProxies: [], idleTimeoutMs: 60_000, holdMs: 0 }, meter),
  );
  return { meter, port };
}

const tenThousands = (bytes = 0) => Math.floor(bytes / 10_000);

test("apps that share a connection each get their own bytes, and the edge's own errors count", async () => {
  const { meter, port } = await meteredEdge();
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  await send(`http://a:${port}`, { agent, method: "POST", body: "x".repeat(50_000) });
  await send(`http://b:${port}`, { agent, method: "POST", body: "x".repeat(20_000) });
  for (const host of ["off", "unknown"]) await send(`http://${host}:${port}`, { agent });
  const counted = [...meter.take()].map(([id, { requests, errors, requestBytes, responseBytes }]) => [
    id,
    requests,
    errors,
    tenThousands(requestBytes),
    tenThousands(responseBytes),
  ]);
  expect(counted).toEqual([
    ["a", 1, 0, 5, 5],
    ["b", 1, 0, 2, 2],
    ["off", 1, 1, 0, 0],
  ]);
  expect(meter.take().size).toBe(0);
  agent.destroy();
});

test("a WebSocket's bytes count while it is open", async () => {
  const { meter, port } = await meteredEdge();
  const socket = new WebSocket(`ws://127.0.0.1:${port}`, { headers: { host: "a" } });
  await once(socket, "open");
  expect(meter.take().get("a")).toMatchObject({ requests: 1, errors: 0 });
  socket.send(Buffer.alloc(30_000));
  await once(socket, "message");
  const { requests, requestBytes, responseBytes } = meter.take().get("a") ?? {};
  expect([requests, tenThousands(requestBytes), tenThousands(responseBytes)]).toEqual([0, 3, 3]);
  socket.close();
});

test("a report that is not taken is kept, and sent again under its number", async () => {
  const { meter, port } = await meteredEdge();
  const received: string[] = [];
  const control = http.createServer(async (request, response) => {
    const { sequence, apps } = (await json(request)) as TrafficReport;
    response.writeHead(received.push(`${sequence} ${Object.keys(apps)}`) === 1 ? 503 : 204).end();
  });
  const folder = scratchFolder();
  const address = { host: "127.0.0.1", port: await listen(control), token: "t" };
  writeFileSync(path.join(folder, controlAddressFile), JSON.stringify(address));
  const reporter = new TrafficReporter(meter, folder, createLogger("edge", "error"));
  for (const host of ["a", "b"]) {
    await send(`http://${host}:${port}`);
    await reporter.flush();
  }
  await reporter.flush();
  expect(received).toEqual(["1 a", "1 a", "2 b"]);
});
