// Keeps the sizes of volumes and databases up to date.
import { and, eq, isNull, lt, or, type SQL } from "drizzle-orm";
import { groupedByNode } from "~/adapters/runtimes/store-ids";
import { surveyStores } from "~/adapters/stores";
import { newId } from "~/base/ids";
import { publish } from "~/base/state/bus";
import { ensureJob } from "~/base/state/jobs";
import { ago, minute, second } from "~/base/time";
import type { Platform } from "~/features/platform";
import { databases } from "../databases/tables";
import { volumes } from "./tables";

const measureEveryMs = 15 * minute;

export const measured = [volumes, databases];

function isUnmeasured(table: (typeof measured)[number]): SQL | undefined {
  const isStale = or(isNull(table.measuredAt), lt(table.measuredAt, ago(measureEveryMs)));
  return and(isStale, eq(table.isDeleting, false), lt(table.createdAt, ago(10 * second)));
}

/** The job `measure_data`: notes the sizes of a workspace's volumes and databases. */
export async function measureData(
  { db, runtime, shutdown, log }: Platform,
  workspaceId: string,
): Promise<void> {
  for (const table of measured) {
    // Marked first, so that a failure is not tried again at once.
    const due = await db
      .update(table)
      .set({ measuredAt: new Date() })
      .where(and(eq(table.workspaceId, workspaceId), isUnmeasured(table)))
      .returning({ storeId: table.storeId });
    const context = { tasks: runtime.tasks, owner: newId("measure"), signal: shutdown };
    const storeIds = due.map((one) => one.storeId);
    // An unreachable node must not keep the others from being measured.
    for (const group of groupedByNode(storeIds, (id) => id)) {
      const surveys = await surveyStores(context, group).catch((err: unknown) =>
        log.warn({ err }, "Data could not be measured"),
      );
      for (const [storeId, { bytes }] of surveys ?? [])
        await db.update(table).set({ sizeBytes: bytes }).where(eq(table.storeId, storeId));
    }
  }
  await publish(db, `events:${workspaceId}`);
}

export async function scheduleMeasurements({ db }: Platform): Promise<void> {
  for (const table of measured) {
    for (const { id } of await db
      .selectDistinct({ id: table.workspaceId })
      .from(table)
      .where(isUnmeasured(table)))
      await ensureJob(db, "measure_data", id);
  }
}
