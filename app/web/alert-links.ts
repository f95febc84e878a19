import { inArray } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import type { LinkedAlert } from "~/features/monitoring/alerts/components/alert-table";
import type { AlertView } from "~/features/monitoring/alerts/schemas";
import { alerts } from "~/features/monitoring/alerts/tables";

/** Names the destination that an alert is about, so that a page can link to it. The actor has been shown these alerts. */
export async function withDestinations(db: Database, shown: AlertView[]): Promise<LinkedAlert[]> {
  const ids = shown.filter(({ kind }) => kind.startsWith("destination_")).map(({ id }) => id);
  if (ids.length === 0) return shown;
  const rows = await db.select().from(alerts).where(inArray(alerts.id, ids));
  return shown.map((one) => ({ ...one, destination_id: rows.find(({ id }) => id === one.id)?.dataId }));
}
