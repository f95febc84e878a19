import { sql } from "drizzle-orm";
import type { Database } from "~/base/database";
import { hour } from "~/base/time";
import { nextRun } from "../destinations/cron";
import { covers } from "../destinations/schedules";
import { schedules, type Schedule } from "../destinations/tables";
import { isGood } from "../snapshots/records";
import { appIdOf, newest, ownBackups, platformSubject, subjectIds, type OwnedSubject } from "./subjects";

/** A scheduled backup has this long to wait its turn and run. */
const graceMs = 2 * hour;

export interface Overdue {
  lastGood: Date | null;
  /** Of what should have been backed up. */
  createdAt: Date;
}

/** By the age of the last good backup, and not by what the scheduler has done, since that may be what has stopped. */
export function isOverdue(
  covering: Schedule[],
  { createdAt }: { createdAt: Date },
  lastGood: string | null | undefined,
): boolean {
  return covering.some((schedule) => {
    const since = lastGood
      ? Date.parse(lastGood)
      : Math.max(createdAt.getTime(), schedule.createdAt.getTime() + hour);
    return (
      Date.now() - since > graceMs && Date.now() > nextRun(schedule, new Date(since)).getTime() + graceMs
    );
  });
}

/** Those of the subjects, and the platform, whose backup is overdue, by id. */
export async function overdueSubjects(db: Database, owned: OwnedSubject[]): Promise<Map<string, Overdue>> {
  const subjects = [...owned, { ...platformSubject, workspaceId: null, createdAt: new Date(0) }];
  const all = await db
    .select()
    .from(schedules)
    .where(sql`${schedules.kind} = 'backup' and ${schedules.enabled}`);
  const rows = await db.execute<{ id: string; taken_at: string | null }>(
    sql`select subject.id, (select to_json(taken_at) ${ownBackups} and ${isGood} ${newest}) as taken_at from ${subjectIds(subjects)}`,
  );
  const takenAt = new Map(rows.map((row) => [row.id, row.taken_at]));
  const overdue = new Map<string, Overdue>();
  for (const subject of subjects) {
    const { id, workspaceId, createdAt } = subject;
    const covering = all.filter((one) => one.workspaceId === workspaceId && covers(one, appIdOf(subject)));
    const lastGood = takenAt.get(id);
    if (isOverdue(covering, subject, lastGood))
      overdue.set(id, { lastGood: lastGood ? new Date(lastGood) : null, createdAt });
  }
  return overdue;
}
