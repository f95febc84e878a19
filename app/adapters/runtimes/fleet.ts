export const defaultRegion = "default";

export interface FleetNode {
  id: string;
  name: string;
  address: string;
  region: string;
  isDown: boolean;
  /** Its engine is the one that Keelson itself uses. It builds, and holds databases and restore tests. */
  isHome: boolean;
  isDraining: boolean;
  /** Why it can run no app, if it cannot. */
  obstacle: string | null;
  cpus: number;
  memoryBytes: number;
}

export interface Reservation {
  cpus: number;
  memoryBytes: number;
}

/** The whole machine's, whatever runs on it. */
export interface MachineLoad {
  busyTicks: number;
  allTicks: number;
  memoryPercent: number;
}

/** How Keelson reaches a node's own engine. */
export interface EngineAccess {
  /** `ssh://user@host`, `https://host:2376`, or `http://` to a private address. */
  address: string;
  privateKey?: string;
  hostKeys?: string[];
  certificate?: string;
  caCertificate?: string;
}

/** What a runtime of several machines has besides. */
export interface Fleet {
  nodes(): Promise<FleetNode[]>;
  /** By node id. */
  reservations(): Promise<Map<string, Reservation>>;
  joinCommand(): Promise<string>;
  label(nodeId: string, changes: { region?: string; isDraining?: boolean }): Promise<void>;
  remove(nodeId: string): Promise<void>;
  /** Throws why the node's engine cannot be used, if it cannot. */
  checkEngine(nodeId: string): Promise<void>;
  measure(nodeId: string, signal: AbortSignal): Promise<MachineLoad>;
  /** Whether a container can connect to a replica's port on the node. Null if it has no such port to try. */
  hasOpenPorts(nodeId: string, signal: AbortSignal): Promise<boolean | null>;
  /** Brings an artifact to the node of an app's volumes. Throws if the app could not run there. */
  preload(
    owner: { workspaceId: string; appId: string },
    artifactId: string,
    nodeId: string | null,
    signal: AbortSignal,
  ): Promise<void>;
  /** Frees the disk of Keelson's own registry. Nothing may be deploying meanwhile. */
  tidy(signal: AbortSignal): Promise<void>;
}

/** Most apps use far less than their limits, and CPU can be shared where memory cannot. */
export function reservationFor({ memoryMb, cpus }: { memoryMb: number; cpus: number }): Reservation {
  return { memoryBytes: memoryMb * 512 * 1024, cpus: cpus / 20 };
}
