import type { StoreLocation } from "./store-ids";

export const defaultRegion = "default";

export interface FleetNode {
  id: string;
  name: string;
  address: string;
  region: string;
  isDown: boolean;
  /** The home node's engine is the one that Keelson itself uses. It runs builds, databases and restore tests. */
  isHome: boolean;
  isDraining: boolean;
  /** Why the node cannot run apps, or null if it can. */
  obstacle: string | null;
  cpus: number;
  memoryBytes: number;
}

export interface Reservation {
  cpus: number;
  memoryBytes: number;
}

/** The load of the whole machine, including what Keelson did not start. */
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

/** The extra operations of a runtime that spans several machines. */
export interface Fleet {
  nodes(): Promise<FleetNode[]>;
  /** By node id. */
  reservations(): Promise<Map<string, Reservation>>;
  joinCommand(): Promise<string>;
  label(nodeId: string, changes: { region?: string; isDraining?: boolean }): Promise<void>;
  remove(nodeId: string): Promise<void>;
  /** Throws an error with the reason if the node's engine cannot be used. */
  checkEngine(nodeId: string): Promise<void>;
  measure(nodeId: string, signal: AbortSignal): Promise<MachineLoad>;
  /** Whether a container can connect to a replica's port on the node. Null if it has no such port to try. */
  hasOpenPorts(nodeId: string, signal: AbortSignal): Promise<boolean | null>;
  /** Copies an artifact to the node that has the app's volumes. Throws if the app could not run there. */
  preload(
    owner: { workspaceId: string; appId: string },
    artifactId: string,
    location: StoreLocation,
    signal: AbortSignal,
  ): Promise<void>;
  /** Frees disk space in Keelson's own registry. No deployment may run at the same time. */
  tidy(signal: AbortSignal): Promise<void>;
}

/** Reserves less than the limits, because most apps use far less. CPU can be shared, but memory cannot. */
export function reservationFor({ memoryMb, cpus }: { memoryMb: number; cpus: number }): Reservation {
  return { memoryBytes: memoryMb * 512 * 1024, cpus: cpus / 20 };
}
