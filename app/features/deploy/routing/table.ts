import { and, eq, isNotNull, ne, not, sql } from "drizzle-orm";
import * as z from "zod";
import { parse } from "~/base/input/validation";
import {
  routeTableFormat,
  syncHoldMs,
  type IdleState,
  type Route,
  type RouteTable,
  type Upstream,
} from "~/base/network/edge-protocol";
import { hostOf, originAt } from "~/features/apps/apps/hosts";
import { apps, crashLoopCount } from "~/features/apps/apps/tables";
import type { BasicPlatform, Platform } from "~/features/platform";
import { reservation } from "../domains/hostnames";
import { domains } from "../domains/tables";
import { runsInCluster } from "../kubernetes/location";
import { currentRouteVersion, recordReport } from "./edges";

/** The routes of apps' own hosts, and a copy of its app's route for each verified domain. */
async function withDomains({ config, db }: BasicPlatform, own: Route[]): Promise<Route[]> {
  const rows = await db
    .select({ hostname: domains.hostname, isPrimary: domains.isPrimary, subdomain: apps.subdomain })
    .from(domains)
    .innerJoin(apps, eq(apps.id, domains.appId))
    .where(and(isNotNull(domains.verifiedAt), ne(apps.desired, "deleted")));
  // The administrator's settings may have come to cover a name since it was verified.
  const routed = rows.filter(({ hostname }) => !reservation(config, hostname));
  const byHost = new Map(own.map((route) => [route.host, route]));
  const primaries = new Map(
    routed.filter((row) => row.isPrimary).map((row) => [row.subdomain, originAt(config, row.hostname)]),
  );
  const copies = routed.flatMap((row) => {
    const route = byHost.get(hostOf(config, row));
    const redirect = row.isPrimary ? undefined : primaries.get(row.subdomain);
    return route ? [{ ...route, host: row.hostname, redirect }] : [];
  });
  return [...own, ...copies];
}

const reportSchema = z.object({
  edge_id: z.string().max(100),
  version: z.int(),
  draining: z.array(z.string()),
});

const upstreams = sql<Upstream[]>`(
  select coalesce(json_agg(json_build_object('id', replicas.id, 'host', replicas.host, 'port', replicas.port,
    'remote', replicas.node_id is not null)), '[]')
  from replicas where replicas.app_id = apps.id and replicas.state = 'ready' and replicas.port is not null
    and apps.held_by is null)`;

const idle = sql<IdleState>`case
  when apps.desired = 'stopped' then 'stopped'
  when apps.current_deployment_id is not null then
    case when apps.held_by is not null then 'holding'
      when apps.crash_count >= ${crashLoopCount} then 'unavailable'
      when apps.resuming then 'holding' else 'starting' end
  when exists (select from deployments where app_id = apps.id and status in ('queued', 'building', 'releasing')) then 'starting'
  else 'unavailable' end`;

export async function routeTable({ config, db }: BasicPlatform): Promise<RouteTable> {
  // The version first: a table may be newer than its version says, but never older.
  const version = await currentRouteVersion(db);
  const rows = await db
    .select({ id: apps.id, subdomain: apps.subdomain, kind: apps.kind, upstreams, idle })
    .from(apps)
    .where(and(ne(apps.desired, "deleted"), not(runsInCluster)));
  const routes = rows
    .filter((app) => app.kind === "web" || app.upstreams.length > 0)
    .map((app) => ({ appId: app.id, host: hostOf(config, app), idle: app.idle, upstreams: app.upstreams }));
  return { format: routeTableFormat, version, routes: await withDomains({ config, db }, routes) };
}

/** Notes an edge's report, and answers with the route table once it differs from the edge's. */
export async function syncEdge(
  platform: Platform,
  input: unknown,
  address: string | null,
  signal: AbortSignal,
): Promise<RouteTable | undefined> {
  const { db, bus } = platform;
  const report = parse(reportSchema, input);
  await recordReport(db, report, address);
  const differs = async (): Promise<boolean> => (await currentRouteVersion(db)) !== report.version;
  return (await bus.until("routes", { timeoutMs: syncHoldMs, everyMs: syncHoldMs, signal }, differs))
    ? routeTable(platform)
    : undefined;
}
