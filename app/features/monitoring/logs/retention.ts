import { sql } from "drizzle-orm";
import { ago, day } from "~/base/time";
import { eachChoreItem } from "~/features/isolation";
import type { Platform } from "~/features/platform";

const batchRows = 10_000;

/** Deletes each app's oldest lines while they are too old, or its log is too large. */
export async function trimRuntimeLogs(platform: Platform): Promise<void> {
  const { db, config, shutdown } = platform;
  const cutoff = ago(config.KEELSON_LOG_RETENTION_DAYS * day).toISOString();
  const keptBytes = config.KEELSON_LOG_RETENTION_MB * 1024 * 1024;
  const overdue = await db.execute<{ id: string; excess: string }>(sql`
    select apps.id, newest.written_bytes - ${keptBytes} as excess from apps,
      lateral (select time, written_bytes from runtime_logs where app_id = apps.id order by id limit 1) as oldest,
      lateral (select written_bytes from runtime_logs where app_id = apps.id order by id desc limit 1) as newest
    where oldest.time < ${cutoff} or oldest.written_bytes <= newest.written_bytes - ${keptBytes}`);
  await eachChoreItem(platform, "Trimming an app's log", overdue, async (_, { id: appId, excess }) => {
    // In batches, so that no transaction is long.
    for (let deleted = 1; deleted > 0 && !shutdown.aborted;) {
      ({ count: deleted } = await db.execute(sql`
        delete from runtime_logs
        where app_id = ${appId} and (time < ${cutoff} or written_bytes <= ${excess}) and id <= (
          select max(id) from (select id from runtime_logs where app_id = ${appId} order by id limit ${batchRows}) as oldest)`));
    }
  });
}
