import { reservationFor } from "../fleet";
import { appLogs, confinement, mainProcessOf, memoryLimits, storeMount } from "../docker/container-spec";
import { labels, type Names } from "../docker/names";
import { portFor } from "../launch";
import type { ImageFacts, InstanceSpec } from "../runtime";

export interface ServicePlacement {
  image: string;
  facts: ImageFacts;
  network: string;
  constraints: string[];
  /** By file name. An empty file has none, since a secret cannot be empty. */
  secrets: Map<string, { id: string; name: string }>;
}

const stopGraceNs = 30e9;

/** Swarm reads variables and mounts as Go templates. */
function literal(text: string): string {
  return text.replaceAll("{{", '{{"{{"}}');
}

/** The service for one replica. As with a container, a user chooses only where volumes and files are mounted. */
export function serviceSpec(names: Names, spec: InstanceSpec, placement: ServicePlacement): object {
  const { image, facts, network, constraints, secrets } = placement;
  const { volumes = [], files = [], limits } = spec;
  const { CapAdd, CapDrop } = confinement() as { CapAdd: string[]; CapDrop: string[] };
  const port = portFor(spec, facts);
  const { init, environment, command } = mainProcessOf(spec, facts);
  const reserved = reservationFor(limits);
  const Labels = {
    ...names.labels(spec.owner),
    [labels.instance]: spec.id,
    [labels.port]: String(port ?? ""),
    [labels.group]: spec.placement?.group ?? spec.id,
  };
  return {
    Name: names.container(spec.id),
    Labels,
    Mode: { Replicated: { Replicas: 1 } },
    EndpointSpec: {
      Mode: "dnsrr",
      Ports: port ? [{ Protocol: "tcp", TargetPort: port, PublishMode: "host" }] : [],
    },
    TaskTemplate: {
      ContainerSpec: {
        Image: image,
        Labels,
        Env: environment.map(literal),
        ...(command && { Command: command, StopSignal: "SIGTERM" }),
        Init: init,
        CapabilityAdd: CapAdd.map((name) => `CAP_${name}`),
        CapabilityDrop: CapDrop,
        Privileges: { NoNewPrivileges: true },
        Healthcheck: { Test: ["NONE"] },
        StopGracePeriod: stopGraceNs,
        Mounts: [
          // A service has no setting for the size of shared memory.
          {
            Type: "tmpfs",
            Target: "/dev/shm",
            TmpfsOptions: { SizeBytes: memoryLimits(limits.memoryMb).ShmSize, Mode: 0o1777 },
          },
          ...volumes.map(({ storeId, path }) => storeMount(names, storeId, literal(path))),
          ...files
            .filter(({ name }) => !secrets.has(name))
            .map(({ path }) => ({
              Type: "bind",
              Source: "/dev/null",
              Target: literal(path),
              ReadOnly: true,
            })),
        ],
        Secrets: files.flatMap(({ name, path, executable }) => {
          const secret = secrets.get(name);
          const File = { Name: path, UID: "0", GID: "0", Mode: executable ? 0o555 : 0o444 };
          return secret ? [{ SecretID: secret.id, SecretName: secret.name, File }] : [];
        }),
      },
      Resources: {
        Limits: {
          MemoryBytes: limits.memoryMb * 1024 * 1024,
          NanoCPUs: Math.round(limits.cpus * 1e9),
          Pids: limits.processes,
        },
        Reservations: { MemoryBytes: reserved.memoryBytes, NanoCPUs: Math.round(reserved.cpus * 1e9) },
      },
      // A task that Swarm restarted would have a new port, and would not have passed a health check.
      RestartPolicy: { Condition: "none" },
      Placement: { Constraints: constraints },
      Networks: [{ Target: network }],
      LogDriver: { Name: appLogs.Type, Options: appLogs.Config },
    },
  };
}
