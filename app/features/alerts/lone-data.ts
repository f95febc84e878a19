import { eq } from "drizzle-orm";
import type { Database } from "~/base/database";
import type { Overdue } from "../coverage/overdue";
import { platformSubject, subjectsOf, type OwnedSubject } from "../coverage/subjects";
import { operations } from "../operations/tables";
import { backups } from "../snapshots/tables";
import type { Incidents, LoneData } from "./incidents";
import { defaultRules } from "./kinds";
import { readOverdue, unsure } from "./readings";

function loneDataIn(subjects: OwnedSubject[]): LoneData[] {
  const owned = subjects
    .filter(({ kind }) => kind !== "app")
    .map(({ id, workspaceId, kind, name }) => ({ id, workspaceId, name: `The ${kind} ${name}` }));
  const platform = { id: platformSubject.id, workspaceId: null, name: "The platform" };
  return [...owned, platform].map((data) => ({ ...data, isLone: true }));
}

/** What a backup or a drill was of, if that is still there and no app has it. */
export async function loneDataOf(tx: Database, operationId: string): Promise<LoneData | undefined> {
  const [backup] = await tx
    .select({ subjectId: backups.subjectId })
    .from(operations)
    .innerJoin(backups, eq(backups.id, operations.backupId))
    .where(eq(operations.id, operationId));
  if (!backup) return undefined;
  const subjects = await subjectsOf(tx, undefined, backup.subjectId);
  return loneDataIn(subjects).find(({ id }) => id === backup.subjectId);
}

/** It has no rules of its own, so the defaults apply. */
export async function evaluateLoneData(
  incidents: Incidents,
  subjects: OwnedSubject[],
  overdue: Map<string, Overdue>,
): Promise<void> {
  const rule = defaultRules.backup_overdue;
  for (const data of loneDataIn(subjects)) {
    await incidents.judge(
      data,
      "backup_overdue",
      rule,
      readOverdue(overdue.get(data.id), rule, incidents.now),
    );
    // Events fire and resolve these. Judging them here only shows that their subject is still there.
    for (const kind of ["backup_failed", "drill_failed"] as const)
      await incidents.judge(data, kind, defaultRules[kind], unsure);
  }
}
