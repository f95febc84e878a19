import { sql } from "drizzle-orm";
import * as z from "zod";
import type { Actor } from "../accounts/actor";
import { ensureDefaults } from "../destinations/defaults";
import { covers, schedulesOf } from "../destinations/schedules";
import type { Platform } from "../platform";
import { isGood } from "../snapshots/records";
import { isOverdue } from "./overdue";
import { appIdOf, newest, ownBackups, subjectIds, subjectsOf } from "./subjects";

const time = z.iso.datetime({ offset: true });

export const standingSchema = z
  .object({
    kind: z.enum(["app", "volume", "database"]),
    id: z.string(),
    name: z.string(),
    last_backup: z
      .object({ id: z.string(), taken_at: time, bytes: z.number(), off_machine: z.boolean() })
      .nullable()
      .describe("The newest good one."),
    last_attempt: z.object({ id: z.string(), status: z.string(), suspect: z.boolean() }).nullable(),
    last_proof: z
      .object({ id: z.string(), proven_at: time, duration_ms: z.number(), kind: z.enum(["full", "data"]) })
      .nullable(),
    last_drill: z.object({ id: z.string(), status: z.string() }).nullable(),
    next_backup_at: time.nullable().describe("Null if no schedule covers it."),
    overdue: z.boolean(),
  })
  .meta({ id: "BackupStanding" });

export type Standing = z.output<typeof standingSchema>;
type History = Pick<Standing, "id" | "last_backup" | "last_attempt" | "last_proof" | "last_drill">;

const ownDrills = sql`from backups join operations on operations.backup_id = backups.id and operations.kind = 'drill' where backups.subject_id = subject.id`;

/** For each app and each piece of unattached data: is it backed up, is that proven, and is a copy elsewhere? */
export async function backupStandings(
  platform: Platform,
  actor: Actor,
  onlyId?: string,
): Promise<Standing[]> {
  const { db } = platform;
  await ensureDefaults(platform, actor.workspaceId);
  const [subjects, own] = await Promise.all([
    subjectsOf(db, actor.workspaceId, onlyId),
    schedulesOf(db, actor.workspaceId),
  ]);
  const rows = await db.execute<History>(sql`
    select subject.id,
      (select json_build_object('id', backups.id, 'taken_at', taken_at, 'bytes', coalesce(bytes, 0), 'off_machine', exists (
        select from backup_copies join destinations on destinations.id = destination_id
        where backup_id = backups.id and backup_copies.status = 'succeeded' and is_off_machine)) ${ownBackups} and ${isGood} ${newest}) as last_backup,
      (select json_build_object('id', backups.id, 'status', status, 'suspect', is_suspect)
        ${ownBackups} and reason not in ('safety', 'found') and (cancelled_by is null or error is null) ${newest}) as last_attempt,
      (select json_build_object('id', operations.id, 'proven_at', finished_at, 'duration_ms', result -> 'duration_ms', 'kind', result -> 'kind')
        ${ownDrills} and status = 'succeeded' ${newest}) as last_proof,
      (select json_build_object('id', operations.id, 'status', status) ${ownDrills} and (cancelled_by is null or error is null) ${newest}) as last_drill
    from ${subjectIds(subjects)}`);
  const histories = new Map(rows.map((row) => [row.id, row]));
  return subjects.flatMap((subject) => {
    const history = histories.get(subject.id);
    const covering = own.filter((one) => covers(one, appIdOf(subject)));
    const [next] = covering.map(({ nextRunAt }) => nextRunAt.toISOString()).sort();
    const overdue = isOverdue(covering, subject, history?.last_backup?.taken_at);
    return history
      ? [
          {
            ...history,
            kind: subject.kind as Standing["kind"],
            name: subject.name,
            next_backup_at: next ?? null,
            overdue,
          },
        ]
      : [];
  });
}
