/** The messages between the edge and the control plane. The edge also keeps a `RouteTable` on disk. */

export const routeTableFormat = 1;
export const syncPath = "/internal/edge/sync";
/** Long polling: the control plane delays its reply to a report for at most this long while the table is unchanged. */
export const syncHoldMs = 10_000;
/** Proves to the control plane that the forwarded headers beside it were written by an edge. */
export const edgeTokenHeader = "x-keelson-edge-token";

/** The limit applies to each app separately. */
export const maxHeldRequests = 2000;

export interface Upstream {
  /** The replica's id. */
  id: string;
  host: string;
  port: number;
  /** Set for a replica on another node, which can vanish without closing its connections. */
  remote?: boolean;
}

/** What visitors are told while an app has no upstream. With `holding` their requests wait for one instead. */
export type IdleState = "holding" | "starting" | "stopped" | "unavailable";

export interface Route {
  /** The app whose traffic statistics these requests count towards. */
  appId?: string;
  host: string;
  idle: IdleState;
  upstreams: Upstream[];
  /** If set, visitors are redirected to this origin instead of being served. */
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

/** The traffic reports that an edge sends to the control plane. */

export const trafficPath = "/internal/edge/traffic";

export interface Traffic {
  requests: number;
  /** The number of responses with a 5xx status. */
  errors: number;
  /** The sum of all requests' times to first byte. */
  latencyMs: number;
  /** Bytes as transferred on the visitor's connection, including headers. */
  requestBytes: number;
  responseBytes: number;
}

export interface TrafficReport {
  /** Changes at each start of an edge. Together with `sequence`, it makes a report that is sent twice count once. */
  sender: string;
  sequence: number;
  /** In milliseconds since 1970. */
  time: number;
  /** By app id. */
  apps: Record<string, Traffic>;
}
