import { and, eq, lte } from "drizzle-orm";
import type { Database } from "~/base/database";
import type { Actor } from "../accounts/actor";
import { appIdOf, subjectsOf, type OwnedSubject } from "../coverage/subjects";
import { queueUpkeep } from "../backups/upkeep";
import { nextRun } from "../destinations/cron";
import { lockDestinations } from "../destinations/defaults";
import { changeSchedule } from "../destinations/schedules";
import { schedules, type Schedule } from "../destinations/tables";
import { drillsOf, queueDrill } from "../drills/requests";
import { isPending } from "../operations/queue";
import { operationView, type OperationView } from "../operations/schemas";
import { isOpen, type DataOperation } from "../operations/tables";
import type { Platform } from "../platform";
import { queuePlatformBackup } from "../recovery/requests";
import { queueBackup } from "../snapshots/queue";
import { latestCompleteBackup, readBackups, sourceOf, storedCopies } from "../snapshots/records";
import { backups } from "../snapshots/tables";
import { eachItem } from "../workers/isolation";

async function drillLatest(
  tx: Database,
  { destinationIds }: Schedule,
  { id }: OwnedSubject,
): Promise<DataOperation | undefined> {
  const backup = await latestCompleteBackup(tx, eq(backups.subjectId, id));
  if (!backup?.contents || (await isPending(tx, "drill", drillsOf(id)))) return undefined;
  const chosen = storedCopies(backup, "farthest").find((copy) => destinationIds.includes(copy.destinationId));
  // An app with no data here keeps it outside, where a drill cannot go.
  const hasData = backup.contents.volumes.length + backup.contents.databases.length > 0;
  return queueDrill(tx, sourceOf(backup, chosen?.destinationId, "farthest"), hasData ? undefined : "data");
}

/** What is still waiting from the run before is not queued again. The caller holds the destinations' lock. */
async function fire(tx: Database, schedule: Schedule): Promise<DataOperation[]> {
  const { id: scheduleId, kind, workspaceId, destinationIds, appIds, hostFolders } = schedule;
  const queued: (DataOperation | undefined)[] = [];
  const waiting = (await readBackups(tx, and(eq(backups.scheduleId, scheduleId), isOpen), 100_000)).map(
    ({ subjectId }) => subjectId,
  );
  if (kind === "prune" || kind === "check") {
    for (const id of destinationIds) queued.push(await queueUpkeep(tx, kind, id));
  } else if (workspaceId === null) {
    if (waiting.length === 0)
      queued.push(await queuePlatformBackup(tx, { destinationIds, hostFolders, scheduleId }));
  } else {
    for (const subject of await subjectsOf(tx, workspaceId)) {
      if ((appIds && !appIds.includes(appIdOf(subject) ?? "")) || waiting.includes(subject.id)) continue;
      queued.push(
        await (kind === "drill"
          ? drillLatest(tx, schedule, subject)
          : queueBackup(tx, { workspaceId, subject, reason: "schedule", destinationIds, scheduleId })),
      );
    }
  }
  await tx.update(schedules).set({ lastRunAt: new Date() }).where(eq(schedules.id, scheduleId));
  return queued.filter((one) => one !== undefined);
}

/** The next run counts from now, so any number of missed runs is made up by one. */
export async function runDueSchedules(platform: Platform): Promise<void> {
  const isDue = and(eq(schedules.enabled, true), lte(schedules.nextRunAt, new Date()));
  const due = await platform.db.select().from(schedules).where(isDue).orderBy(schedules.nextRunAt);
  await eachItem(platform, "Running a schedule", due, ({ db }, { id, workspaceId }) =>
    db.transaction(async (tx) => {
      await lockDestinations(tx, workspaceId);
      const [schedule] = await tx
        .select()
        .from(schedules)
        .where(and(eq(schedules.id, id), isDue));
      if (!schedule) return;
      await tx
        .update(schedules)
        .set({ nextRunAt: nextRun(schedule, new Date()) })
        .where(eq(schedules.id, id));
      await fire(tx, schedule);
    }),
  );
}

export function runScheduleNow(platform: Platform, actor: Actor, id: string): Promise<OperationView[]> {
  return changeSchedule(platform, actor, id, async (tx, schedule) =>
    (await fire(tx, schedule)).map(operationView),
  );
}
