// Reads the facts about each subject from the database, and passes them to `judgeSafety`.
import { and, eq, isNotNull, or, sql } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { customBackupRecords } from "~/features/storage/backup-commands/commands";
import { databaseLinks, databases } from "~/features/storage/databases/tables";
import { destinations, schedules, type Schedule } from "~/features/storage/destinations/tables";
import { operations } from "~/features/storage/operations/tables";
import { volumes } from "~/features/storage/volumes/tables";
import { holding } from "../backups/records";
import { backups } from "../backups/tables";
import { covers } from "../schedules/manage";
import { readBackupFacts, stillMatters, type OwnedFacts } from "./facts";
import { judgeSafety, type Facts, type Piece, type Safety } from "./safety";
import { appIdOf, platformSubject, subjectsOf, type OwnedSubject } from "./subjects";

export type JudgedSubject = Omit<OwnedSubject, "workspaceId"> & { workspaceId: string | null };

export interface Judged extends Safety {
  subject: JudgedSubject;
  customBackups: Facts["customBackups"];
  covering: Schedule[];
}

export const thePlatform: JudgedSubject = { ...platformSubject, workspaceId: null, createdAt: new Date(0) };

function grouped<Item>(items: Item[], keysOf: (item: Item) => (string | null)[]): Map<string | null, Item[]> {
  const groups = new Map<string | null, Item[]>();
  for (const item of items)
    for (const key of keysOf(item)) (groups.get(key) ?? groups.set(key, []).get(key))?.push(item);
  return groups;
}

async function dataOfApps(db: Database, workspaceId?: string): Promise<(Piece & { appId: string | null })[]> {
  const columnsOf = ({ id, name, createdAt }: typeof volumes | typeof databases) => ({ id, name, createdAt });
  const ownVolumes = await db
    .select({ ...columnsOf(volumes), appId: volumes.appId })
    .from(volumes)
    .where(and(isNotNull(volumes.appId), workspaceId ? eq(volumes.workspaceId, workspaceId) : undefined))
    .orderBy(volumes.createdAt);
  const linked = await db
    .selectDistinct({ ...columnsOf(databases), appId: databaseLinks.appId })
    .from(databases)
    .innerJoin(databaseLinks, eq(databaseLinks.databaseId, databases.id))
    .where(workspaceId ? eq(databases.workspaceId, workspaceId) : undefined)
    .orderBy(databases.createdAt);
  return [
    ...ownVolumes.map((row) => ({ ...row, kind: "volume" as const })),
    ...linked.map((row) => ({ ...row, kind: "database" as const })),
  ].map((row) => ({ ...row, createdAt: row.createdAt.getTime() }));
}

/** It takes the same few queries for any number of subjects. */
export async function judgeSubjects(db: Database, subjects: JudgedSubject[]): Promise<Judged[]> {
  const [first] = subjects;
  if (!first) return [];
  const workspaceId =
    (subjects.every((one) => one.workspaceId === first.workspaceId) && first.workspaceId) || undefined;
  const dataOf = grouped(await dataOfApps(db, workspaceId), ({ appId }) => [appId]);
  const whose = workspaceId ? eq(operations.workspaceId, workspaceId) : undefined;
  const ids = [first.id, ...(dataOf.get(first.id) ?? []).map(({ id }) => id)];
  const concernsFirst = or(
    eq(backups.subjectId, first.id),
    ...ids.flatMap((id) => [holding("volumes", id), holding("databases", id)]),
  );
  const backupsWith = grouped(
    await readBackupFacts(db, and(whose, stillMatters, subjects.length === 1 ? concernsFirst : undefined)),
    ({ subjectId, dataIds }) => [subjectId, ...dataIds],
  );
  const destinationsIn = grouped(
    await db
      .select({
        id: destinations.id,
        workspaceId: destinations.workspaceId,
        name: destinations.name,
        isDamaged: sql<boolean>`${destinations.damagedAt} is not null`,
        hasFailedCheck: sql<boolean>`${destinations.checkError} is not null`,
        isPaused: sql<boolean>`${destinations.pausedAt} is not null`,
      })
      .from(destinations)
      .where(workspaceId ? eq(destinations.workspaceId, workspaceId) : undefined)
      .orderBy(destinations.createdAt),
    (row) => [row.workspaceId],
  );
  const schedulesIn = grouped(
    await db
      .select()
      .from(schedules)
      .where(
        and(eq(schedules.kind, "backup"), workspaceId ? eq(schedules.workspaceId, workspaceId) : undefined),
      ),
    (row) => [row.workspaceId],
  );
  const customBackups = await customBackupRecords(db, workspaceId);

  return subjects.map((subject) => {
    const data = dataOf.get(subject.id) ?? [];
    const related = new Set<OwnedFacts>([subject, ...data].flatMap(({ id }) => backupsWith.get(id) ?? []));
    const covering = (schedulesIn.get(subject.workspaceId) ?? []).filter((one) =>
      covers(one, appIdOf(subject)),
    );
    const facts: Facts = {
      subject: { ...subject, createdAt: subject.createdAt.getTime() },
      data,
      // An adopted snapshot can name any id, so only the workspace's own backups count.
      backups: [...related].filter((one) => one.workspaceId === subject.workspaceId),
      destinations: destinationsIn.get(subject.workspaceId) ?? [],
      schedules: covering.map((one) => ({ ...one, createdAt: one.createdAt.getTime() })),
      customBackups: customBackups.get(subject.id),
    };
    return { ...judgeSafety(facts, Date.now()), subject, covering, customBackups: facts.customBackups };
  });
}

/** Undefined if the subject has been deleted, or has since been attached to an app. */
export async function judgeSubject(db: Database, id: string): Promise<Judged | undefined> {
  const subjects = id === thePlatform.id ? [thePlatform] : await subjectsOf(db, undefined, id);
  return (await judgeSubjects(db, subjects))[0];
}
