import { sql } from "drizzle-orm";
import { publish } from "~/base/bus";
import { lockName, type Database } from "~/base/database";
import { runtimeLogs } from "./tables";

const keptLinesPerApp = 100_000;
const keptDays = 7;
const batchRows = 2000;

export type StoredLine = Pick<typeof runtimeLogs.$inferInsert, "stream" | "time" | "text" | "maskedText">;

interface Writer {
  id: string;
  workspaceId: string;
  appId: string;
  deploymentId: string;
}

export async function appendRuntimeLines(tx: Database, replica: Writer, lines: StoredLine[]): Promise<void> {
  if (lines.length === 0) return;
  const { id: replicaId, workspaceId, appId, deploymentId } = replica;
  // Ids then become visible in order, so that a reader's cursor never passes a line that is yet to commit.
  await lockName(tx, `logs ${workspaceId}`);
  for (let start = 0; start < lines.length; start += batchRows) {
    const batch = lines.slice(start, start + batchRows);
    await tx
      .insert(runtimeLogs)
      .values(batch.map((line) => ({ workspaceId, appId, deploymentId, replicaId, ...line })));
  }
  await publish(tx, `runtime-log:${appId}`);
}

export async function trimRuntimeLogs(db: Database): Promise<void> {
  await db.execute(sql`
    delete from runtime_logs using (
      select apps.id as app_id, greatest(
        (select id from runtime_logs where app_id = apps.id order by id desc offset ${keptLinesPerApp} limit 1),
        coalesce(
          (select id - 1 from runtime_logs
            where app_id = apps.id and time > now() - make_interval(days => ${keptDays}) order by id limit 1),
          (select max(id) from runtime_logs where app_id = apps.id))
      ) as last_id from apps
    ) as old
    where runtime_logs.app_id = old.app_id and runtime_logs.id <= old.last_id`);
}
