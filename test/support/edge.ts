import http from "node:http";
import type { SecureContextOptions } from "node:tls";
import { createProxy, type ProxyOptions } from "../../edge/proxy";
import { Router } from "../../edge/router";
import { listen } from "./http";

/** An edge in this process, which sends app.example to these ports on loopback. */
export async function edgeTo(
  ports: number[],
  {
    trustedProxies = [],
    idleTimeoutMs = 60_000,
    tls,
  }: Partial<ProxyOptions> & { tls?: SecureContextOptions } = {},
) {
  const router = new Router("dashboard.example");
  const route = (to: number[], idle: "starting" | "stopped" = "starting") =>
    router.apply({
      format: 1,
      version: 1,
      routes: [
        {
          host: "app.example",
          idle,
          upstreams: to.map((port) => ({ id: `r${port}`, host: "127.0.0.1", port })),
        },
      ],
    });
  route(ports);
  const port = await listen(
    createProxy(router, { trustedProxies, idleTimeoutMs, holdMs: 60_000 }, undefined, tls),
  );
  const open = (method = "GET") =>
    http.request({ host: "127.0.0.1", port, method, agent: false, headers: { host: "app.example" } });
  return { router, route, port, open, url: `http://app.example:${port}` };
}
