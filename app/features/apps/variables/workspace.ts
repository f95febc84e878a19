import { and, eq, ilike, or } from "drizzle-orm";
import * as z from "zod";
import { limitField, numberCursor, pageByOffset, searchField, type Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import { containing } from "~/base/state/database";
import type { Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform } from "~/features/platform";
import { visibleTo } from "../apps/access";
import { apps } from "../apps/tables";
import type { WorkspaceVariable } from "./schemas";
import { variables } from "./tables";

export const workspaceVariablesQuery = z.object({
  q: searchField.describe(
    "Part of a variable's or an app's name. Values are encrypted, and are not searched.",
  ),
  limit: limitField(100, 1000),
  cursor: numberCursor,
});

/** The names of every app's variables, in order of name. */
export async function listWorkspaceVariables(
  { db }: BasicPlatform,
  actor: Actor,
  query: unknown,
): Promise<Page<WorkspaceVariable>> {
  const { q, ...paging } = parse(workspaceVariablesQuery, query);
  return pageByOffset(paging, async (limit, offset) => {
    const rows = await db
      .select({
        app_id: apps.id,
        app_name: apps.name,
        key: variables.key,
        for_build: variables.forBuild,
        updatedAt: variables.updatedAt,
      })
      .from(variables)
      .innerJoin(apps, eq(apps.id, variables.appId))
      .where(
        and(
          visibleTo(actor),
          q ? or(ilike(variables.key, containing(q)), ilike(apps.name, containing(q))) : undefined,
        ),
      )
      .orderBy(variables.key, apps.position)
      .limit(limit)
      .offset(offset);
    return rows.map(({ updatedAt, ...row }) => ({ ...row, updated_at: updatedAt.toISOString() }));
  });
}
