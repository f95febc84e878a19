import { sql } from "drizzle-orm";
import type { Page } from "~/base/input/paging";
import type { Database } from "~/base/state/database";
import { whyJobWaits } from "~/features/machines/workers/pools";
import { operationKinds, type OperationKind } from "./kinds";
import { isInTheWay } from "./queue";
import type { Progress } from "./schemas";

async function whyItWaits(db: Database, id: string): Promise<string | null> {
  const [other] = await db.execute<{ kind: OperationKind; name: string; is_own: boolean }>(sql`
    select other.kind, other.name, other.workspace_id is not distinct from operations.workspace_id as is_own
    from operations join operations as other on ${isInTheWay}
    where operations.id = ${id} and operations.cancelled_by is null
    order by other.status = 'queued', other.position limit 1`);
  if (!other) return whyJobWaits(db, "run_operation", id);
  return other.is_own
    ? `Waiting for the ${operationKinds[other.kind].title.toLowerCase()} of ${other.name} to end.`
    : "Waiting for other work on the platform's backups to end.";
}

/** Adds what a queued operation or backup is waiting for. */
export async function withWait<View extends Progress>(db: Database, view: View): Promise<View> {
  return view.status === "queued" ? { ...view, waiting_for: await whyItWaits(db, view.id) } : view;
}

/** One after another, so that a long list takes one connection. */
export async function withWaits<View extends Progress>(db: Database, page: Page<View>): Promise<Page<View>> {
  const items: View[] = [];
  for (const view of page.items) items.push(await withWait(db, view));
  return { ...page, items };
}
