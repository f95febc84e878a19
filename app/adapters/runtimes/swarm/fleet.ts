import { failure } from "~/base/errors";
import { newId } from "~/base/ids";
import type { Fleet, MachineLoad, Reservation } from "../fleet";
import { nodeAt } from "../store-ids";
import { swarmIdOf, type Nodes } from "./nodes";
import type { Registry } from "./registry";
import { requireVolumeNode } from "./service-spec";
import { hasEnded, type SwarmServices } from "./services";

// Inside a container, /proc shows the whole machine's figures.
const loadScript = "head -n 1 /proc/stat; grep '^Mem' /proc/meminfo";
// restic's image has BusyBox's nc, and the packed one has bash.
const portScript = `if command -v bash >/dev/null; then bash -c 'exec 3<>"/dev/tcp/$ADDRESS/$PORT" && echo open' &
else { nc -z -w 2 "$ADDRESS" "$PORT" && echo open; } & fi
sleep 1`;

export function readLoad(lines: string[]): MachineLoad {
  const numbersAfter = (name: string): number[] =>
    lines
      .find((line) => line.startsWith(name))
      ?.match(/\d+/g)
      ?.map(Number) ?? [];
  // The later fields count guest time, which these already include.
  const ticks = numbersAfter("cpu ").slice(0, 8);
  const allTicks = ticks.reduce((sum, one) => sum + one, 0);
  const [[total = 0], [available = 0]] = [numbersAfter("MemTotal"), numbersAfter("MemAvailable")];
  if (!allTicks || !total) throw failure("The node's load could not be read.");
  return {
    allTicks,
    busyTicks: allTicks - (ticks[3] ?? 0) - (ticks[4] ?? 0),
    memoryPercent: 100 * (1 - available / total),
  };
}

export function swarmFleet(nodes: Nodes, services: SwarmServices, registry: Registry): Fleet {
  const { engine } = nodes.home;
  return {
    nodes: () => nodes.list(),
    label: (nodeId, changes) => nodes.label(nodeId, changes),
    remove: (nodeId) => nodes.remove(nodeId),
    tidy: (signal) => registry.emptyIfLarge(signal),

    async reservations() {
      const byNode = new Map<string, Reservation>();
      for (const task of await services.allRunningTasks()) {
        if (!task.NodeID || hasEnded(task)) continue;
        const { NanoCPUs = 0, MemoryBytes = 0 } = task.Spec.Resources?.Reservations ?? {};
        const { cpus = 0, memoryBytes = 0 } = byNode.get(task.NodeID) ?? {};
        byNode.set(task.NodeID, { cpus: cpus + NanoCPUs / 1e9, memoryBytes: memoryBytes + MemoryBytes });
      }
      return byNode;
    },

    async joinCommand() {
      const { JoinTokens } = (await engine.call(() => engine.docker.swarmInspect())) as {
        JoinTokens: { Worker: string };
      };
      const { Swarm } = (await engine.call(() => engine.docker.info())) as {
        Swarm: { NodeID: string; RemoteManagers: { NodeID: string; Addr: string }[] };
      };
      const manager = Swarm.RemoteManagers.find(({ NodeID }) => NodeID === Swarm.NodeID);
      return `docker swarm join --token ${JoinTokens.Worker} ${manager?.Addr}`;
    },

    async checkEngine(nodeId) {
      if ((await swarmIdOf((await nodes.engineOf(nodeId)).engine)) !== nodeId)
        throw failure("The engine at that address belongs to another machine. Check the address.");
    },

    async measure(nodeId, signal) {
      const { tasks } = (await nodes.engineOf(nodeId)).runtime;
      return readLoad(
        (await tasks.run({ command: ["sh", "-c", loadScript], owner: newId("measure"), signal })).stdout,
      );
    },

    async hasOpenPorts(nodeId, signal) {
      const address = (await nodes.find(nodeId))?.address;
      const [port] = [...(await services.tasks()).values()]
        .filter(({ NodeID, Status }) => NodeID === nodeId && Status.State === "running")
        .flatMap(({ Status }) => Status.PortStatus?.Ports?.[0]?.PublishedPort ?? []);
      if (!address || !port) return null;
      // To the node, a container on the home node looks like an edge, unless the home node's own rules block it.
      for (const from of new Set([nodes.home, (await nodes.engineIfAny(nodeId)) ?? nodes.home])) {
        const { stdout } = await from.runtime.tasks.run({
          command: ["sh", "-c", portScript],
          env: { ADDRESS: address, PORT: String(port) },
          network: { kind: "outside", hostname: address, addresses: [address], isPrivate: false },
          owner: newId("measure"),
          signal,
        });
        if (stdout.includes("open")) return true;
      }
      return false;
    },

    async preload(owner, artifactId, location, signal) {
      const nodeId = nodeAt(location);
      requireVolumeNode(await nodes.list(), nodeId);
      const node = await nodes.engineIfAny(nodeId);
      if (node) await registry.deliver(node, owner, artifactId, signal);
    },
  };
}
