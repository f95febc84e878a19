import { isDeepStrictEqual } from "node:util";
import type Docker from "dockerode";
import { failure, messageOf } from "~/base/errors";
import { isPrivateHost } from "~/base/network/private-address";
import { second } from "~/base/time";
import { Engine, tolerating } from "../docker/engine";
import { labels } from "../docker/names";
import { defaultRegion, type EngineAccess, type FleetNode } from "../fleet";
import type { Runtime } from "../runtime";
import { EngineConnection } from "./connection";

/** One node's own engine, with the Docker runtime on it. */
export interface NodeEngine {
  engine: Engine;
  runtime: Runtime;
}

interface SwarmNode {
  ID: string;
  Version: { Index: number };
  Spec: { Labels?: Record<string, string>; Availability: string };
  Description?: {
    Hostname?: string;
    Platform?: { Architecture?: string; OS?: string };
    Resources?: { NanoCPUs?: number; MemoryBytes?: number };
  };
  Status: { State: string; Addr?: string };
  ManagerStatus?: { Addr?: string };
}

const freshMs = second;

function addressOf({ Status, ManagerStatus }: SwarmNode): string {
  return ManagerStatus?.Addr?.replace(/:\d+$/, "") ?? Status.Addr ?? "";
}

export function obstacleOn(node: SwarmNode, home: SwarmNode | undefined): string | null {
  const platformOf = (one?: SwarmNode): string =>
    `${one?.Description?.Platform?.OS}/${one?.Description?.Platform?.Architecture}`;
  if (!isPrivateHost(addressOf(node)))
    return `Its address, ${addressOf(node)}, is public, and edges speak plain HTTP to apps. Join it again over a private network or the mesh.`;
  if (platformOf(node) !== platformOf(home))
    return `It is ${platformOf(node)}, and images are built for ${platformOf(home)}.`;
  if (node.Spec.Availability !== "active")
    return `Its availability in Swarm is ${node.Spec.Availability}. Run: docker node update --availability active ${node.ID}`;
  return null;
}

/** The swarm's members as its manager sees them, and the engines of those that Keelson can reach. */
export class Nodes {
  private homeId: string | undefined;
  private latest: { at: number; nodes: Promise<FleetNode[]> } | undefined;
  private readonly remote = new Map<string, NodeEngine & { connection: EngineConnection }>();

  constructor(
    readonly home: NodeEngine,
    private readonly accessOf: (nodeId: string) => Promise<EngineAccess | undefined>,
    private readonly runtimeOn: (engine: Engine) => Runtime,
  ) {}

  list(): Promise<FleetNode[]> {
    if (!this.latest || Date.now() - this.latest.at > freshMs)
      this.latest = { at: Date.now(), nodes: this.read() };
    return this.latest.nodes;
  }

  /** Null stands for the home node. */
  async find(nodeId: string | null): Promise<FleetNode | undefined> {
    return (await this.list()).find(({ id, isHome }) => (nodeId === null ? isHome : id === nodeId));
  }

  /** Throws an error that says what is missing if the node's engine cannot be used. */
  async engineOf(nodeId: string | null): Promise<NodeEngine> {
    if (nodeId === null) return this.home;
    const node = await this.find(nodeId);
    if (node?.isHome) return this.home;
    if (!node || node.isDown) throw failure(describeLoss(node));
    const access = await this.accessOf(nodeId);
    if (!isDeepStrictEqual(access, this.remote.get(nodeId)?.connection.access)) this.disconnect(nodeId);
    if (!access)
      throw failure(
        `This needs the engine of the node ${node.name}, which a Swarm manager cannot reach by itself. An administrator can connect it on the Nodes page.`,
      );
    const known = this.remote.get(nodeId);
    if (known) return known;
    const connection = new EngineConnection(node.name, access);
    const engine = new Engine(this.home.engine.names.installationId, connection.docker, true);
    const opened = { connection, engine, runtime: this.runtimeOn(engine) };
    this.remote.set(nodeId, opened);
    return opened;
  }

  /** Like `engineOf`, but returns undefined instead of throwing. */
  async engineIfAny(nodeId: string | null): Promise<NodeEngine | undefined> {
    try {
      const found = await this.engineOf(nodeId);
      if (found.engine.isRemote) await found.engine.call(() => found.engine.docker.ping(), 5 * second);
      return found;
    } catch {
      return undefined;
    }
  }

  /** The home node's engine comes first. */
  async reachable(): Promise<NodeEngine[]> {
    const others = (await this.list().catch(() => [])).filter(({ isHome }) => !isHome);
    const found = await Promise.all(others.map(({ id }) => this.engineIfAny(id)));
    return [this.home, ...found.filter((one) => one !== undefined)];
  }

  /** Counts Keelson's own engine and those that it has been given access to. */
  async countEngines(): Promise<number> {
    const access = await Promise.all(
      (await this.list()).map(async ({ id, isHome }) => isHome || this.accessOf(id)),
    );
    return access.filter(Boolean).length;
  }

  async label(
    nodeId: string,
    { region, isDraining }: { region?: string; isDraining?: boolean },
  ): Promise<void> {
    const { engine } = this.home;
    const node = engine.docker.getNode(nodeId);
    await engine.call(async () => {
      const { Spec, Version } = (await node.inspect()) as SwarmNode;
      const Labels = {
        ...Spec.Labels,
        ...(region !== undefined && { [labels.region]: region }),
        ...(isDraining !== undefined && { [labels.draining]: String(isDraining) }),
      };
      await node.update({ _query: { version: Version.Index }, _body: { ...Spec, Labels } });
    });
    this.latest = undefined;
  }

  async remove(nodeId: string): Promise<void> {
    const { engine } = this.home;
    await engine.call(() => tolerating([404], engine.docker.getNode(nodeId).remove({ force: true })));
    this.latest = undefined;
  }

  private disconnect(nodeId: string): void {
    this.remote.get(nodeId)?.connection.close();
    this.remote.delete(nodeId);
  }

  private async read(): Promise<FleetNode[]> {
    const { engine } = this.home;
    const members = (await engine
      .call(() => engine.docker.listNodes(), 10 * second)
      .catch(explainManager)) as unknown as SwarmNode[];
    if (!members.some(({ ID }) => ID === this.homeId)) this.homeId = await swarmIdOf(engine);
    const home = members.find(({ ID }) => ID === this.homeId);
    const nodes = members.map((node): FleetNode => {
      const { ID: id, Spec, Description, Status } = node;
      return {
        id,
        name: Description?.Hostname ?? id,
        address: addressOf(node),
        region: Spec.Labels?.[labels.region] ?? defaultRegion,
        // "unknown" does not count as down: every node has that state briefly after a manager restarts, while its apps
        // keep running.
        isDown: Status.State === "down" && node !== home,
        isHome: node === home,
        isDraining: Spec.Labels?.[labels.draining] === "true",
        obstacle: obstacleOn(node, home),
        cpus: (Description?.Resources?.NanoCPUs ?? 0) / 1e9,
        memoryBytes: Description?.Resources?.MemoryBytes ?? 0,
      };
    });
    for (const id of this.remote.keys())
      if (nodes.find((node) => node.id === id)?.isDown !== false) this.disconnect(id);
    return nodes;
  }
}

export function describeLoss(node: Pick<FleetNode, "name"> | undefined): string {
  const what = node
    ? `The node ${node.name}, which holds this data, is down. Bring it back, or restore`
    : "The node that held this data has left the swarm. Restore";
  return `${what} the app on another node from its Placement tab.`;
}

export async function swarmIdOf(engine: Engine): Promise<string | undefined> {
  const docker: Docker = engine.docker;
  return ((await engine.call(() => docker.info(), 10 * second)) as { Swarm?: { NodeID?: string } }).Swarm
    ?.NodeID;
}

function explainManager(error: unknown): never {
  if (!/not a swarm manager/i.test(messageOf(error))) throw error;
  throw failure(
    'The Docker engine is not a Swarm manager. Run "docker swarm init --advertise-addr ADDRESS" on it, with its private address.',
  );
}
