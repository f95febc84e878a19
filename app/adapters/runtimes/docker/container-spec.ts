import type Docker from "dockerode";
import { argumentsOf, launchOf, portFor, variablesOf } from "../launch";
import { capabilities } from "../linux-capabilities";
import type { ImageFacts, InstanceSpec } from "../runtime";
import { shellArguments } from "../shell";
import { labels, type Names } from "./names";
import type { Joining } from "./networks";

/** A reader that falls a whole file behind loses lines. One holds a minute of 5,000 lines a second. */
export const appLogs = { Type: "json-file", Config: { "max-size": "50m", "max-file": "2" } } as const;

/** What every container of Keelson's has. */
export function confinement(): Docker.HostConfig {
  return {
    Init: true,
    CapDrop: ["ALL"],
    CapAdd: [...capabilities],
    SecurityOpt: ["no-new-privileges"],
  };
}

/** Docker's own 64 MiB of `/dev/shm` is too little for a database or a browser. What is used counts against the limit. */
export function memoryLimits(memoryMb: number): Docker.HostConfig {
  const bytes = memoryMb * 1024 * 1024;
  return { Memory: bytes, MemorySwap: bytes, ShmSize: bytes };
}

export function storeMount(names: Names, storeId: string, Target: string): Docker.MountSettings {
  const VolumeOptions = { Labels: names.labels() } as Docker.MountSettings["VolumeOptions"];
  return { Type: "volume", Source: names.store(storeId), Target, VolumeOptions };
}

export interface MainProcess {
  init: boolean;
  environment: string[];
  /** Undefined for the image's own. */
  command: string[] | undefined;
}

/** `args` are the shell's `$1` and on. */
export function mainProcessOf(spec: InstanceSpec, image: ImageFacts, args: string[] = []): MainProcess {
  const variables = { ...(spec.command && { TINI_KILL_PROCESS_GROUP: "1" }), ...variablesOf(spec, image) };
  const launch = launchOf(image, spec, args);
  return {
    init: launch.init,
    environment: Object.entries(variables).map(([name, value]) => `${name}=${value}`),
    command: spec.command ? argumentsOf(image, launch, shellArguments(spec.command, args)) : undefined,
  };
}

export interface ContainerSetup {
  joining: Joining;
  /** Where the engine finds each of the app's files, in order. None for an engine on another machine. */
  fileSources: string[];
  image: ImageFacts;
  /** Set where Keelson cannot reach container addresses, as under Docker Desktop or a rootless engine. */
  publishOnLoopback: boolean;
}

/** The whole container. Of `HostConfig`, a user chooses only where inside it a volume or a file appears. */
export function containerSpec(
  names: Names,
  spec: InstanceSpec,
  placement: ContainerSetup,
  args?: string[],
): Docker.ContainerCreateOptions {
  const { image, joining, fileSources, publishOnLoopback } = placement;
  const { volumes = [], files = [] } = spec;
  const port = portFor(spec, image);
  const { init, environment, command } = mainProcessOf(spec, image, args);
  return {
    Image: names.image(spec.owner.appId, spec.artifactId),
    Labels: {
      ...names.labels(spec.owner),
      ...(spec.sandbox ? { [labels.task]: spec.sandbox } : { [labels.instance]: spec.id }),
      [labels.port]: String(port ?? ""),
    },
    Env: environment,
    ...(command && { Entrypoint: command, Cmd: [], StopSignal: "SIGTERM" }),
    ExposedPorts: port ? { [`${port}/tcp`]: {} } : {},
    // Keelson probes from outside; the image's own check would only cost processes.
    Healthcheck: { Test: ["NONE"] },
    NetworkingConfig: joining.NetworkingConfig,
    HostConfig: {
      ...confinement(),
      Init: init,
      ...joining.HostConfig,
      Mounts: [
        ...volumes.map(({ storeId, path }) => storeMount(names, storeId, path)),
        ...fileSources.map((Source, index) => ({
          Type: "bind" as const,
          Source,
          Target: files[index]?.path ?? "",
          ReadOnly: true,
        })),
      ],
      PortBindings:
        port && publishOnLoopback ? { [`${port}/tcp`]: [{ HostIp: "127.0.0.1", HostPort: "" }] } : {},
      ...memoryLimits(spec.limits.memoryMb),
      NanoCpus: Math.round(spec.limits.cpus * 1e9),
      PidsLimit: spec.limits.processes,
      // The reconciler restarts apps, so that a replica gets requests only after it has passed its probe.
      RestartPolicy: { Name: "no" },
      LogConfig: appLogs,
    },
  };
}
