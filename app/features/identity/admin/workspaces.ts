import { and, desc, ilike, isNull, or, sql } from "drizzle-orm";
import { pageByOffset, type Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import { containing } from "~/base/state/database";
import type { Store } from "~/features/platform";
import { authorize, type Actor } from "../accounts/actor";
import { workspaces } from "../accounts/tables";
import { directoryQuery, type AdminWorkspace } from "./schemas";

const owners = sql<string[]>`array(select email from memberships join users on users.id = user_id
  where workspace_id = workspaces.id and role = 'owner' order by email)`;

/** Newest first. An administrator sees that a workspace exists and how large it is, not what is in it. */
export async function listAllWorkspaces(
  { db }: Store,
  actor: Actor,
  query: unknown,
): Promise<Page<AdminWorkspace>> {
  authorize(actor, "administer");
  const { q, ...paging } = parse(directoryQuery, query);
  const matches = q
    ? or(ilike(workspaces.name, containing(q)), ilike(sql`array_to_string(${owners}, ' ')`, containing(q)))
    : undefined;
  return pageByOffset(paging, async (limit, offset) => {
    const rows = await db
      .select({
        id: workspaces.id,
        name: workspaces.name,
        personal: sql<boolean>`workspaces.personal_of is not null`,
        owners,
        members: sql<number>`(select count(*)::int from memberships where workspace_id = workspaces.id)`,
        apps: sql<number>`(select count(*)::int from apps where workspace_id = workspaces.id and desired <> 'deleted')`,
        createdAt: workspaces.createdAt,
      })
      .from(workspaces)
      .where(and(isNull(workspaces.deletedAt), matches))
      .orderBy(desc(workspaces.createdAt), workspaces.id)
      .limit(limit)
      .offset(offset);
    return rows.map(({ createdAt, ...row }) => ({ ...row, created_at: createdAt.toISOString() }));
  });
}
