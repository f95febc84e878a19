import { eq, isNotNull, sql } from "drizzle-orm";
import ipaddr from "ipaddr.js";
import type { Fleet } from "~/adapters/runtimes/fleet";
import { conflict, orNotFound } from "~/base/errors";
import { addressToward } from "~/base/network/own-address";
import type { Database } from "~/base/state/database";
import { apps } from "~/features/apps/apps/tables";
import { capabilities } from "~/features/capabilities";
import { instances } from "~/features/deploy/instances/tables";
import { edges } from "~/features/deploy/routing/tables";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { volumes } from "~/features/storage/volumes/tables";
import { allNodes, isUp, nodeHolding, regionNodeOf } from "./regions";
import type { Joining, NodeView } from "./schemas";
import type { Node } from "./tables";

/** Where the engine picks the ports that it publishes. */
const ports = "32768:65535";

/**
 * The commands that close a node's published ports to all but the edges. They come before the engine's own rules, so
 * they also block containers. Otherwise a container's traffic would get its node's address, which may be an edge's.
 */
function firewallCommands(edgeAddresses: string[], nodeAddresses: string[]): string {
  const rulesFor = (program: string, kind: string, bits: number): string[] => {
    const own = (addresses: string[]): string[] => [
      ...new Set(
        addresses
          .filter((one) => ipaddr.isValid(one))
          .map((one) => ipaddr.process(one))
          .filter((one) => one.kind() === kind && one.range() !== "loopback")
          .map(String),
      ),
    ];
    const family = kind === "ipv4" ? ipaddr.IPv4 : ipaddr.IPv6;
    const networks = new Set(
      own(nodeAddresses).map((one) => `${String(family.networkAddressFromCIDR(`${one}/${bits}`))}/${bits}`),
    );
    const jump = `PREROUTING -p tcp --syn --dport ${ports} -j KEELSON`;
    return [
      `-N KEELSON 2>/dev/null || ${program} -t raw -F KEELSON`,
      "-A KEELSON -i lo -j RETURN",
      ...own(edgeAddresses).map((address) => `-A KEELSON -s ${address} -j RETURN`),
      ...[...networks].map((network) => `-A KEELSON -d ${network} -j DROP`),
      "-A KEELSON -m addrtype --dst-type LOCAL -j DROP",
      `-C ${jump} 2>/dev/null || ${program} -t raw -I ${jump}`,
    ].map((rule) => `${program} -t raw ${rule}`);
  };
  return [...rulesFor("iptables", "ipv4", 24), ...rulesFor("ip6tables", "ipv6", 64)].join("\n");
}

export function fleetFor({ runtime }: Platform, actor: Actor): Fleet {
  authorize(actor, "administer");
  if (runtime.fleet) return runtime.fleet;
  throw conflict(capabilities.nodes.lackedBy.docker);
}

function stateOf(node: Node): NodeView["state"] {
  if (!isUp(node)) return node.isDown ? "down" : "silent";
  return node.obstacle ? "unfit" : node.isDraining ? "draining" : "ready";
}

async function appsByNode(db: Database, all: Node[]): Promise<Map<string, NodeView["apps"]>> {
  const { id, name } = apps;
  const running = await db
    .select({ id, name, nodeId: instances.nodeId, count: sql<number>`count(*)::int` })
    .from(instances)
    .innerJoin(apps, eq(apps.id, instances.appId))
    .where(isNotNull(instances.nodeId))
    .groupBy(id, instances.nodeId);
  const stored = await db
    .select({ id, name, storeId: volumes.storeId })
    .from(volumes)
    .innerJoin(apps, eq(apps.id, volumes.appId));
  return new Map(
    all.map((node) => {
      const found = new Map<string, NodeView["apps"][number]>();
      for (const { id, name, count } of running.filter(({ nodeId }) => nodeId === node.id))
        found.set(id, { id, name, replicas: count, has_volumes: false });
      for (const { id, name } of stored.filter(({ storeId }) => nodeHolding(all, storeId) === node))
        found.set(id, { id, name, replicas: found.get(id)?.replicas ?? 0, has_volumes: true });
      return [node.id, [...found.values()].sort((one, other) => one.name.localeCompare(other.name))];
    }),
  );
}

/** Empty on one machine. */
export async function listNodes({ db }: Platform, actor: Actor): Promise<NodeView[]> {
  authorize(actor, "administer");
  const all = await allNodes(db);
  const hosted = await appsByNode(db, all);
  return all.map((node) => ({
    ...regionNodeOf(node),
    address: node.address,
    state: stateOf(node),
    obstacle: node.obstacle,
    is_home: node.isHome,
    cpus: node.cpus,
    memory_bytes: node.memoryBytes,
    reserved_cpus: node.reservedCpus,
    reserved_memory_bytes: node.reservedMemoryBytes,
    has_open_ports: node.hasOpenPorts,
    engine: node.engineAddress
      ? {
          address: node.engineAddress,
          public_key: node.enginePublicKey && `restrict,port-forwarding ${node.enginePublicKey}`,
          error: node.engineError,
        }
      : null,
    apps: hosted.get(node.id) ?? [],
    seen_at: node.seenAt.toISOString(),
  }));
}

export async function getNode(platform: Platform, actor: Actor, id: string): Promise<NodeView> {
  return orNotFound(
    (await listNodes(platform, actor)).find((node) => node.id === id),
    "node",
  );
}

export async function describeJoining(platform: Platform, actor: Actor): Promise<Joining> {
  const fleet = fleetFor(platform, actor);
  const addresses = (await fleet.nodes()).map(({ address }) => address);
  const own = await Promise.all(addresses.map((address) => addressToward(address).catch(() => "")));
  const others = (await platform.db.select().from(edges)).map(({ address }) => address ?? "");
  return {
    join_command: await fleet.joinCommand(),
    firewall_commands: firewallCommands([...own, ...others], addresses),
  };
}
