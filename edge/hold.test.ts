import { createServer } from "node:http";
import { expect, test } from "vitest";
import { maxHeldRequests, routeTableFormat, type IdleState } from "~/base/network/edge-protocol";
import { listen, send } from "../test/support/http";
import { createProxy } from "./proxy";
import { Router } from "./router";

async function holdingEdge(holdMs: number) {
  const router = new Router("dashboard.example");
  const route = (idle: IdleState, ports: number[] = []) =>
    router.apply({
      format: routeTableFormat,
      version: 1,
      routes: [
        {
          host: "app.example",
          idle,
          upstreams: ports.map((port) => ({ id: "rep", host: "127.0.0.1", port })),
        },
      ],
    });
  route("holding");
  const server = createProxy(router, { trustedProxies: [], idleTimeoutMs: 60_000, holdMs });
  const arrived = new Promise((resolve) => server.once("request", resolve));
  return { router, route, arrived, url: `http://app.example:${await listen(server)}` };
}

test("a held request goes to the next replica, with its body", async () => {
  const { route, arrived, url } = await holdingEdge(60_000);
  const answer = send(url, { method: "POST", body: "x".repeat(500_000) });
  await arrived;
  route("holding");
  route("starting", [await listen(createServer((request, response) => request.pipe(response)))]);
  expect((await answer).text).toHaveLength(500_000);
});

test("it gets a 503 when its time is up, or when too many wait", async () => {
  expect((await send((await holdingEdge(20)).url)).status).toBe(503);
  const { router, url } = await holdingEdge(600_000);
  for (let count = 0; count < maxHeldRequests; count++) router.hold("app.example", () => undefined);
  expect((await send(url)).text).toContain("being updated");
});
