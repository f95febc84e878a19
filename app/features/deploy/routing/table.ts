import { and, eq, isNotNull, ne, not, sql } from "drizzle-orm";
import * as z from "zod";
import { parse } from "~/base/input/validation";
import {
  routeTableFormat,
  syncHoldMs,
  type Route,
  type RouteTable,
  type Upstream,
} from "~/base/network/edge-protocol";
import { hostOf, originAt } from "~/features/apps/apps/hosts";
import { apps, isMainProcess, processes } from "~/features/apps/apps/tables";
import type { BasicPlatform, Platform } from "~/features/platform";
import { reservation } from "../domains/hostnames";
import { domains } from "../domains/tables";
import { idleStateOf, intentColumns, wantedCount } from "../instances/decisions";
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
  select coalesce(json_agg(json_build_object('id', instances.id, 'host', instances.host, 'port', instances.port,
    'remote', instances.node_id is not null)), '[]')
  from instances where instances.app_id = apps.id and instances.state = 'ready' and instances.port is not null)`;

const isDeploying = sql<boolean>`apps.current_deployment_id is null
  and exists (select from deployments where app_id = apps.id and status in ('queued', 'building', 'releasing'))`;

export async function routeTable({ config, db }: BasicPlatform): Promise<RouteTable> {
  // The version is read first: a table may be newer than its version says, but never older.
  const version = await currentRouteVersion(db);
  const { id, subdomain, resuming } = apps;
  const { kind, replicas, crashCount } = processes;
  const rows = await db
    .select({ id, subdomain, resuming, ...intentColumns, kind, replicas, crashCount, upstreams, isDeploying })
    .from(apps)
    .innerJoin(processes, isMainProcess)
    .where(and(ne(apps.desired, "deleted"), not(runsInCluster)));
  const routes = rows.flatMap((app) => {
    const wanted = wantedCount(app, app);
    const upstreams = wanted.state === "running" ? app.upstreams : [];
    // An app that was changed into a worker keeps its route for as long as its web replicas serve.
    if (app.kind !== "web" && upstreams.length === 0) return [];
    return { appId: app.id, host: hostOf(config, app), idle: idleStateOf(wanted, app), upstreams };
  });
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
