import { and, desc, eq, ilike, isNull, ne, or, sql, type SQL } from "drizzle-orm";
import { conflict } from "~/base/errors";
import { pageByOffset, type Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import { publish } from "~/base/state/bus";
import { containing, only, updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { toStorable } from "~/base/text";
import { applyOwnerStatus } from "~/features/apps/apps/suspension";
import type { BasicPlatform } from "~/features/platform";
import { authorize, type Actor } from "../accounts/actor";
import { oneTimeLinks, sessions, users, workspaces } from "../accounts/tables";
import { lockAccounts, readUser } from "../accounts/users";
import { assignPlan } from "../plans/catalogue";
import { invitations } from "../workspaces/tables";
import { directoryQuery, userChangeSchema, type AdminUser, type AdminWorkspace } from "./schemas";

async function describeUsers(
  db: Database,
  which: SQL | undefined,
  limit: number,
  offset = 0,
): Promise<AdminUser[]> {
  const rows = await db
    .select({
      id: users.id,
      email: users.email,
      name: users.name,
      is_admin: users.isAdmin,
      suspended: sql<boolean>`users.suspended_at is not null`,
      two_factor_enabled: sql<boolean>`exists (select from two_factor where user_id = users.id and enabled_at is not null)`,
      plan_id: users.planId,
      apps: sql<number>`(select count(*)::int from memberships join apps using (workspace_id)
        where user_id = users.id and role = 'owner' and apps.desired <> 'deleted')`,
      createdAt: users.createdAt,
    })
    .from(users)
    .where(which)
    .orderBy(desc(users.createdAt), users.id)
    .limit(limit)
    .offset(offset);
  return rows.map(({ createdAt, ...row }) => ({ ...row, created_at: createdAt.toISOString() }));
}

/** Newest first. */
export async function listUsers(
  { db }: BasicPlatform,
  actor: Actor,
  query: unknown,
): Promise<Page<AdminUser>> {
  authorize(actor, "administer");
  const { q, ...paging } = parse(directoryQuery, query);
  const matches = q ? or(ilike(users.email, containing(q)), ilike(users.name, containing(q))) : undefined;
  return pageByOffset(paging, (limit, offset) => describeUsers(db, matches, limit, offset));
}

export async function getUser({ db }: BasicPlatform, actor: Actor, id: string): Promise<AdminUser> {
  authorize(actor, "administer");
  return only(await describeUsers(db, eq(users.id, (await readUser(db, toStorable(id))).id), 1));
}

export async function checkAnotherAdministrator(tx: Database, leavingId: string): Promise<void> {
  const isAnother = and(eq(users.isAdmin, true), isNull(users.suspendedAt), ne(users.id, leavingId));
  if ((await tx.$count(users, isAnother)) > 0) return;
  throw conflict("The installation needs an administrator. Make someone else one first.");
}

export async function changeUser(
  store: BasicPlatform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<AdminUser> {
  authorize(actor, "administer");
  await store.db.transaction(async (tx) => {
    await lockAccounts(tx);
    const user = await readUser(tx, toStorable(id));
    const wasSuspended = user.suspendedAt !== null;
    const {
      plan_id: planId,
      is_admin: isAdmin = user.isAdmin,
      suspended = wasSuspended,
    } = parse(userChangeSchema, input);
    const [scope, email] = [{ accountId: id, by: actor }, user.email];
    if (suspended && id === actor.userId)
      throw conflict("You cannot suspend yourself. Ask another administrator.");
    if (user.isAdmin && (suspended || !isAdmin)) await checkAnotherAdministrator(tx, id);

    await updateRow(tx, users, id, {
      isAdmin,
      suspendedAt: suspended ? (user.suspendedAt ?? new Date()) : null,
    });
    const isPromoted = isAdmin && !user.isAdmin;
    const losesUnlimited = user.isAdmin && !isAdmin && user.planId === "unlimited";
    const impliedPlanId = isPromoted ? "unlimited" : losesUnlimited ? "free" : user.planId;
    await assignPlan(tx, actor, user, planId ?? impliedPlanId);
    if (isAdmin !== user.isAdmin)
      await appendEvent(tx, "account.admin_changed", scope, { email, is_admin: isAdmin });
    if (suspended !== wasSuspended)
      await appendEvent(tx, suspended ? "account.suspended" : "account.resumed", scope, { email });
    const theirs = eq(invitations.invitedBy, id);
    if (!isAdmin) await tx.delete(invitations).where(and(theirs, isNull(invitations.workspaceId)));
    if (suspended) {
      await tx.delete(invitations).where(theirs);
      await tx.delete(sessions).where(eq(sessions.userId, id));
      await tx.delete(oneTimeLinks).where(eq(oneTimeLinks.userId, id));
    }
    await publish(tx, `access:${id}`);
  });
  await applyOwnerStatus(store.db);
  return getUser(store, actor, id);
}

const owners = sql<string[]>`array(select email from memberships join users on users.id = user_id
  where workspace_id = workspaces.id and role = 'owner' order by email)`;

/** Newest first. An administrator sees that a workspace exists and how large it is, not what is in it. */
export async function listAllWorkspaces(
  { db }: BasicPlatform,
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
