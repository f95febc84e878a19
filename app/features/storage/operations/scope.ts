import { eq, isNull, or, type SQL } from "drizzle-orm";
import type { PgColumn } from "drizzle-orm/pg-core";
import type { EventScope } from "~/base/state/events";
import { authorizeAppChange } from "~/features/apps/apps/access";
import { authorize, may, type Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";

/** Destinations, schedules, backups and operations are a workspace's or, with no workspace, the platform's. */
export type Scope = "workspace" | "platform";

export function workspaceOf(actor: Actor, scope: Scope): string | null {
  if (scope === "workspace") return actor.workspaceId;
  authorize(actor, "administer");
  return null;
}

export function belongsTo(column: PgColumn, workspaceId: string | null): SQL {
  return workspaceId === null ? isNull(column) : eq(column, workspaceId);
}

export function isVisibleTo(column: PgColumn, actor: Actor): SQL | undefined {
  return or(eq(column, actor.workspaceId), may(actor, "administer") ? isNull(column) : undefined);
}

export function authorizeDataChange(platform: Platform, actor: Actor, workspaceId: string | null): void {
  if (workspaceId === null) authorize(actor, "administer");
  else authorizeAppChange(platform, actor);
}

export function authorizeDataRead(actor: Actor, workspaceId: string | null): void {
  authorize(actor, workspaceId === null ? "administer" : "read_secrets");
}

export function eventScopeOf(
  row: { workspaceId: string | null; appId?: string | null },
  by?: EventScope["by"],
): EventScope {
  return { workspaceId: row.workspaceId ?? undefined, appId: row.appId ?? undefined, by };
}
