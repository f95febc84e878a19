import { and, eq, getTableColumns, lt, sql } from "drizzle-orm";
import { toSnakeCase } from "drizzle-orm/casing";
import type { Database } from "~/base/state/database";
import { ago, day, second } from "~/base/time";
import { peaks, type Totals } from "./measurement";
import { lifetime, spans, trafficSenders, usageSamples } from "./tables";

const keptMs = 90 * day;
const minutesKeptMs = 2 * day;

export const totalNames = Object.keys(getTableColumns(usageSamples)).filter(
  (name) => !["appId", "span", "time"].includes(name),
) as (keyof Totals)[];

const each = (write: (column: string, name: string) => string): ReturnType<typeof sql.raw> =>
  sql.raw(totalNames.map((name) => write(toSnakeCase(name), name)).join(", "));

/** Adds what apps used at one time, by app id, to their row of every span. An app that has gone is skipped. */
export async function addUsage(db: Database, time: Date, byApp: Map<string, Partial<Totals>>): Promise<void> {
  if (byApp.size === 0) return;
  const seconds = time.getTime() / second;
  const rows = [...byApp].flatMap(([appId, totals]) => [
    { appId, span: lifetime, start: 0, ...totals },
    ...Object.values(spans).map((span) => ({
      appId,
      span,
      start: Math.floor(seconds / span) * span,
      ...totals,
    })),
  ]);
  // In one order, so that the sampler and an edge's report cannot deadlock.
  await db.execute(sql`
    insert into usage_samples (app_id, span, time, ${each((column) => column)})
    select apps.id, span, to_timestamp(start), ${each((_, name) => `coalesce(given."${name}", 0)`)}
    from json_to_recordset(${JSON.stringify(rows)}::text::json)
      as given("appId" text, span int, start float, ${each((_, name) => `"${name}" float`)})
    join apps on apps.id = "appId"
    order by 1, 2
    on conflict (app_id, span, time) do update set ${each((column, name) =>
      peaks.includes(name)
        ? `${column} = greatest(usage_samples.${column}, excluded.${column})`
        : `${column} = usage_samples.${column} + excluded.${column}`,
    )}`);
}

export async function pruneUsage(db: Database): Promise<void> {
  for (const span of Object.values(spans)) {
    const oldest = ago((span === spans["1m"] ? minutesKeptMs : keptMs) + span * second);
    await db.delete(usageSamples).where(and(eq(usageSamples.span, span), lt(usageSamples.time, oldest)));
  }
  await db.delete(trafficSenders).where(lt(trafficSenders.seenAt, ago(keptMs)));
}
