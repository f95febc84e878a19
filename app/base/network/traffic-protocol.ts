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
