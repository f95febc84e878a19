/** What the edge and the control plane say to each other. The edge also keeps a `RouteTable` on disk. */

export const routeTableFormat = 1;
export const syncPath = "/internal/edge/sync";
/** The control plane holds a report for at most this long when the table has not changed. */
export const syncHoldMs = 10_000;
/** Proves to the control plane that the forwarded headers beside it were written by an edge. */
export const edgeTokenHeader = "x-keelson-edge-token";

/** For each app. */
export const maxHeldRequests = 2000;

export interface Upstream {
  /** The replica's id. */
  id: string;
  host: string;
  port: number;
  /** On a node, which can vanish without closing its connections. */
  remote?: boolean;
}

/** What visitors are told while an app has no upstream. With `holding` their requests wait for one instead. */
export type IdleState = "holding" | "starting" | "stopped" | "unavailable";

export interface Route {
  /** Whose traffic it is. */
  appId?: string;
  host: string;
  idle: IdleState;
  upstreams: Upstream[];
  /** The origin that visitors are sent on to, in place of being served. */
  redirect?: string;
}

export interface RouteTable {
  format: typeof routeTableFormat;
  version: number;
  routes: Route[];
}

export interface EdgeReport {
  edge_id: string;
  /** The version that the edge routes by and has saved. */
  version: number;
  /** Replicas that have left the table and still have requests in flight. */
  draining: string[];
}

/** `run/control.json` in the data folder: where the control plane listens now. */
export interface ControlAddress {
  host: string;
  port: number;
  token: string;
}

export const controlAddressFile = "control.json";

/** How an edge tells the control plane what it has served. */

export const trafficPath = "/internal/edge/traffic";

export interface Traffic {
  requests: number;
  /** Answers with a 5xx status. */
  errors: number;
  /** The sum of the times until each answer began. */
  latencyMs: number;
  /** As they crossed the visitor's connection, with headers. */
  requestBytes: number;
  responseBytes: number;
}

export interface TrafficReport {
  /** New at each start of an edge. With `sequence`, it lets a report be sent twice and count once. */
  sender: string;
  sequence: number;
  /** In milliseconds since 1970. */
  time: number;
  /** By app id. */
  apps: Record<string, Traffic>;
}
