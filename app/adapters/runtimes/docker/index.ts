import { second } from "~/base/time";
import type { AddressGuard } from "../../outbound";
import type { Runtime } from "../runtime";
import { BuildCache } from "./build-cache";
import { Builder, type BuilderSettings } from "./builder";
import { Containers } from "./containers";
import type { Engine } from "./engine";
import { Images } from "./images";
import { containerLogs } from "./logs";
import { Networks } from "./networks";

export interface DockerSettings extends BuilderSettings {
  appsNetwork: string;
  cacheFolder: string;
}

export async function pingEngine(engine: Engine): Promise<void> {
  await engine.call(() => engine.docker.ping(), 5 * second);
}

export function dockerRuntime(engine: Engine, guard: AddressGuard, settings: DockerSettings): Runtime {
  const networks = new Networks(engine, settings.appsNetwork);
  const containers = new Containers(engine, networks);
  const images = new Images(engine, guard);
  const cache = new BuildCache(engine, settings.cacheFolder);
  const builder = new Builder(engine, images, cache, guard, settings);

  return {
    name: "docker",
    isolates: true,
    ping: () => pingEngine(engine),

    build: (request) => builder.build(request),
    importImage: (request) => images.import(request),
    hasArtifact: async ({ appId }, artifactId) =>
      Boolean(await images.find(engine.names.image(appId, artifactId))),
    async prune({ appId }, keep) {
      // Listed first, so that an image built meanwhile is not taken for an old one.
      const present = await images.list(appId);
      const kept = await keep();
      for (const { artifactId } of present)
        if (!kept.includes(artifactId)) await images.remove(appId, artifactId);
      await images.removeUnnamed(appId);
      await cache.prune(appId, "unused");
    },

    start: (spec) => containers.start(spec),
    inspect: (id) => containers.inspect(id),
    list: async () => (await containers.list()).map(({ id, running }) => ({ id, running })),
    openPorts: (id) => containers.openPorts(id),
    logs: (id, options) => containerLogs(engine, id, options),
    stop: (id, graceSeconds) => containers.stop(id, graceSeconds),
    remove: (id) => containers.remove(id),
    watch: (onChange, signal) => containers.watch(onChange, signal),

    async owners() {
      const things = [...(await containers.list()), ...(await images.list())];
      return {
        appIds: [...new Set(things.map(({ appId }) => appId))],
        workspaceIds: await networks.workspaceIds(),
      };
    },
    async removeApp(appId) {
      for (const { id } of await containers.list(appId)) await containers.remove(id);
      for (const { artifactId } of await images.list(appId)) await images.remove(appId, artifactId);
      await images.removeUnnamed(appId);
      await cache.prune(appId, "all");
    },
    removeWorkspace: (workspaceId) => networks.remove(workspaceId),
  };
}
