import { and, eq, isNotNull, ne } from "drizzle-orm";
import type { Route } from "~/base/network/edge-protocol";
import { hostOf, originAt } from "~/features/apps/apps/hosts";
import { apps } from "~/features/apps/apps/tables";
import type { Store } from "~/features/platform";
import { reservation } from "../domains/hostnames";
import { domains } from "../domains/tables";

/** The routes of apps' own hosts, and a copy of its app's route for each verified domain. */
export async function withDomains({ config, db }: Store, own: Route[]): Promise<Route[]> {
  const rows = await db
    .select({ hostname: domains.hostname, isPrimary: domains.isPrimary, subdomain: apps.subdomain })
    .from(domains)
    .innerJoin(apps, eq(apps.id, domains.appId))
    .where(and(isNotNull(domains.verifiedAt), ne(apps.desired, "deleted")));
  // The operator's settings may have come to cover a name since it was verified.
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
