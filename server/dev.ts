import { createServer as createHttpServer } from "node:http";
import type { ServerBuild } from "@remix-run/node";
import { createServer } from "vite";
import { packageRoot } from "~/base/system/package-root";
import { runControlPlane } from "./control";
import { startWeb } from "./web";

await runControlPlane(async (platform) => {
  const server = createHttpServer();
  // Vite's WebSocket shares the dashboard's server, and so passes through the edge like everything else.
  const vite = await createServer({ root: packageRoot, server: { middlewareMode: true, hmr: { server } } });
  const build = (): Promise<ServerBuild> =>
    vite.ssrLoadModule("virtual:remix/server-build") as Promise<ServerBuild>;
  return startWeb(platform, { build, mode: "development" }, { server, before: vite.middlewares });
});
