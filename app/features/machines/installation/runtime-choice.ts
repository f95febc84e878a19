import type { AddressGuard } from "~/adapters/outbound";
import { dockerRuntime, pingEngine } from "~/adapters/runtimes/docker";
import { Engine } from "~/adapters/runtimes/docker/engine";
import { processRuntime } from "~/adapters/runtimes/process";
import type { Runtime, RuntimeName } from "~/adapters/runtimes/runtime";
import { swarmRuntime, type SwarmSettings } from "~/adapters/runtimes/swarm";
import type { Config } from "~/base/settings/config";
import type { DataFolder } from "~/base/system/data-folder";

export function detectRuntime(installationId: string): Promise<RuntimeName> {
  return pingEngine(new Engine(installationId)).then(
    () => "docker",
    () => "process",
  );
}

/** What the Swarm runtime needs of the control plane's secrets. */
export interface SwarmSecrets {
  accessOf: SwarmSettings["accessOf"];
  /** For the registry that Keelson runs itself. */
  registryPassword: string;
}

/** Without `secrets`, it is the runtime of the home engine alone. */
export function createRuntime(
  { id, runtime }: { id: string; runtime: RuntimeName },
  config: Config,
  folder: DataFolder,
  guard: AddressGuard,
  secrets?: SwarmSecrets,
): Runtime {
  if (runtime === "process") return processRuntime(folder);
  const settings = {
    images: config,
    buildNetwork: config.KEELSON_BUILD_NETWORK,
    appsNetwork: config.KEELSON_APPS_NETWORK,
    cacheFolder: folder.cache,
    filesFolder: folder.files,
    resticImage: config.KEELSON_RESTIC_IMAGE,
  };
  if (runtime === "docker" || !secrets) return dockerRuntime(new Engine(id), guard, settings);
  const {
    KEELSON_REGISTRY: address,
    KEELSON_REGISTRY_USERNAME: username,
    KEELSON_REGISTRY_PASSWORD: password,
  } = config;
  const outsideLogin = username && password ? { username, password } : undefined;
  const registry = {
    address,
    login: address ? outsideLogin : { username: "keelson", password: secrets.registryPassword },
    image: config.KEELSON_REGISTRY_IMAGE,
    port: config.KEELSON_REGISTRY_PORT,
  };
  return swarmRuntime(new Engine(id), guard, { ...settings, registry, accessOf: secrets.accessOf });
}
