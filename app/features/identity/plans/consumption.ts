import { sql, type SQL } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import type { Measure } from "./schemas";

/** In bytes. Unlike CPU and memory it is measured and not reserved, so it can pass a limit. */
export type Consumption = Record<Measure, number>;

function monthOf(time: SQL): SQL {
  return sql`date_trunc('month', ${time} at time zone 'UTC')::date`;
}

/** The bytes that some workspaces keep on disk. */
function diskUseOf(workspaceIds: SQL): SQL {
  const sizeOf = (table: SQL): SQL =>
    sql`(select coalesce(sum(size_bytes), 0) from ${table} where workspace_id in (${workspaceIds}))`;
  return sql`(${sizeOf(sql`volumes`)} + ${sizeOf(sql`databases`)})`;
}

export function consumptionOf(workspaceIds: SQL): SQL<Consumption> {
  return sql`json_build_object(
    'disk', coalesce(${diskUseOf(workspaceIds)}, 0),
    'bandwidth', (select coalesce(sum(bytes), 0) from bandwidth
      where workspace_id in (${workspaceIds}) and month = ${monthOf(sql`now()`)}))`;
}

/** Charges what some apps have sent, by app id, to their workspaces. */
export async function addBandwidth(tx: Database, time: Date, sent: Record<string, number>): Promise<void> {
  await tx.execute(sql`
    insert into bandwidth (workspace_id, month, bytes)
    select apps.workspace_id, ${monthOf(sql`${time.toISOString()}::timestamptz`)}, sum(sent.value::bigint)
    from json_each_text(${JSON.stringify(sent)}::text::json) as sent join apps on apps.id = sent.key
    group by 1 order by 1
    on conflict (workspace_id, month) do update set bytes = bandwidth.bytes + excluded.bytes`);
}
