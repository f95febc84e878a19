import type Docker from "dockerode";
import type { InstanceSpec } from "../runtime";
import { shellArguments } from "../shell";
import { labels, type Names } from "./names";

/** What official images need to change user and own their files. */
const capabilities = ["CHOWN", "DAC_OVERRIDE", "FOWNER", "SETUID", "SETGID", "KILL", "NET_BIND_SERVICE"];

export interface Placement {
  network: string;
  address: string;
  port: number | null;
  /** Set where Keelson cannot reach container addresses, as under Docker Desktop or a rootless engine. */
  publishOnLoopback: boolean;
}

/** The whole container. Nothing that a user writes reaches `HostConfig`. */
export function containerSpec(
  names: Names,
  spec: InstanceSpec,
  placement: Placement,
): Docker.ContainerCreateOptions {
  const { port, network, address, publishOnLoopback } = placement;
  const memory = spec.limits.memoryMb * 1024 * 1024;
  const variables = {
    ...(spec.command && { TINI_KILL_PROCESS_GROUP: "1" }),
    ...spec.variables,
    ...(port && { PORT: String(port) }),
  };
  return {
    Image: names.image(spec.owner.appId, spec.artifactId),
    Labels: { ...names.labels(spec.owner), [labels.instance]: spec.id, [labels.port]: String(port ?? "") },
    Env: Object.entries(variables).map(([name, value]) => `${name}=${value}`),
    ...(spec.command && { Entrypoint: shellArguments(spec.command), Cmd: [], StopSignal: "SIGTERM" }),
    ExposedPorts: port ? { [`${port}/tcp`]: {} } : {},
    // Keelson probes from outside; the image's own check would only cost processes.
    Healthcheck: { Test: ["NONE"] },
    NetworkingConfig: { EndpointsConfig: { [network]: { IPAMConfig: { IPv4Address: address } } } },
    HostConfig: {
      Init: true,
      NetworkMode: network,
      PortBindings:
        port && publishOnLoopback ? { [`${port}/tcp`]: [{ HostIp: "127.0.0.1", HostPort: "" }] } : {},
      CapDrop: ["ALL"],
      CapAdd: capabilities,
      SecurityOpt: ["no-new-privileges"],
      Memory: memory,
      MemorySwap: memory,
      NanoCpus: Math.round(spec.limits.cpus * 1e9),
      PidsLimit: spec.limits.processes,
      // The reconciler restarts apps, so that a replica gets requests only after it has passed its probe.
      RestartPolicy: { Name: "no" },
      LogConfig: { Type: "json-file", Config: { "max-size": "20m", "max-file": "2" } },
    },
  };
}
