import { and, eq, isNull, ne, not, notExists } from "drizzle-orm";
import type { Database } from "~/base/state/database";
import { apps } from "~/features/apps/apps/tables";
import { runsInCluster } from "~/features/deploy/kubernetes/location";
import { databaseLinks, databases } from "~/features/storage/databases/tables";
import { volumes } from "~/features/storage/volumes/tables";
import type { Subject } from "../backups/contents";

export type OwnedSubject = Subject & { workspaceId: string; createdAt: Date };

export const platformSubject = { kind: "platform", id: "platform", name: "the platform" } as const;

/** What is backed up by itself: each app with its data, and the volumes and databases that no app has. */
export async function subjectsOf(db: Database, workspaceId?: string, id?: string): Promise<OwnedSubject[]> {
  const isUnlinked = notExists(
    db.select().from(databaseLinks).where(eq(databaseLinks.databaseId, databases.id)),
  );
  const kinds = [
    ["app", apps, and(ne(apps.desired, "deleted"), not(runsInCluster))],
    ["volume", volumes, and(isNull(volumes.appId), eq(volumes.isDeleting, false))],
    ["database", databases, and(isUnlinked, eq(databases.isDeleting, false))],
  ] as const;
  const found: OwnedSubject[] = [];
  for (const [kind, table, which] of kinds) {
    const rows = await db
      .select({ id: table.id, name: table.name, workspaceId: table.workspaceId, createdAt: table.createdAt })
      .from(table)
      .where(
        and(
          which,
          workspaceId ? eq(table.workspaceId, workspaceId) : undefined,
          id ? eq(table.id, id) : undefined,
        ),
      )
      .orderBy(table.createdAt);
    found.push(...rows.map((row) => ({ ...row, kind })));
  }
  return found;
}

export function appIdOf({ kind, id }: Subject): string | null {
  return kind === "app" ? id : null;
}
