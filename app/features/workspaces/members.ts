import { and, eq, notInArray, sql, type SQL } from "drizzle-orm";
import type { Database } from "~/base/database";
import { conflict, notFound } from "~/base/errors";
import { appendEvent } from "~/base/events";
import { isId } from "~/base/ids";
import { parse } from "~/base/validation";
import { authorize, inWorkspace, type Actor, type Permission } from "../accounts/actor";
import { rolesUpTo } from "../accounts/roles";
import { apiTokens, memberships, sessions, users, workspaces } from "../accounts/tables";
import { lockAccounts, personalWorkspaceId, readUser } from "../accounts/users";
import { withinPlans } from "../plans/quota";
import type { Store } from "../platform";
import { roleSchema, type MemberView } from "./schemas";
import { invitations } from "./tables";

export function membershipOf(workspaceId: string, userId: string): SQL | undefined {
  return and(eq(memberships.workspaceId, workspaceId), eq(memberships.userId, userId));
}

/** Runs a change to who may do what. The actor's role is read again under the lock, since it may just have changed. */
export function changeMembers<T>(
  db: Database,
  actor: Actor,
  permission: Permission,
  change: (tx: Database, now: Actor) => Promise<T>,
): Promise<T> {
  return db.transaction(async (tx) => {
    await lockAccounts(tx);
    const [membership] = await tx
      .select()
      .from(memberships)
      .where(membershipOf(actor.workspaceId, actor.userId));
    if (!membership) throw notFound("member");
    const now = { ...actor, role: membership.role };
    authorize(now, permission);
    return change(tx, now);
  });
}

export async function listMembers({ db }: Pick<Store, "db">, { workspaceId }: Actor): Promise<MemberView[]> {
  const rows = await db
    .select({
      id: users.id,
      email: users.email,
      name: users.name,
      role: memberships.role,
      ownership_pending: sql<boolean>`${memberships.provisionalPlanId} is not null`,
      joinedAt: memberships.createdAt,
    })
    .from(memberships)
    .innerJoin(users, eq(users.id, memberships.userId))
    .where(eq(memberships.workspaceId, workspaceId))
    .orderBy(memberships.createdAt);
  return rows.map(({ joinedAt, ...row }) => ({ ...row, joined_at: joinedAt.toISOString() }));
}

async function findMember(tx: Database, actor: Actor, userId: string): Promise<MemberView> {
  const member = isId(userId) && (await listMembers({ db: tx }, actor)).find(({ id }) => id === userId);
  if (!member) throw notFound("member");
  return member;
}

async function checkMayStopOwning(tx: Database, workspaceId: string, member: MemberView): Promise<void> {
  if (member.role !== "owner") return;
  if (
    (await tx.$count(workspaces, and(eq(workspaces.id, workspaceId), eq(workspaces.personalOf, member.id)))) >
    0
  ) {
    throw conflict(
      `This is the personal workspace of ${member.email}, who stays its owner for as long as the account exists.`,
    );
  }
  if (
    (await tx.$count(
      memberships,
      and(eq(memberships.workspaceId, workspaceId), eq(memberships.role, "owner")),
    )) === 1
  ) {
    throw conflict("A workspace needs an owner. Make someone else an owner first, or delete the workspace.");
  }
}

export function changeRole({ db }: Store, actor: Actor, userId: string, input: unknown): Promise<MemberView> {
  return changeMembers(db, actor, "manage", async (tx) => {
    const member = await findMember(tx, actor, userId);
    const { role } = parse(roleSchema, input);
    const theirMembership = membershipOf(actor.workspaceId, userId);
    if (role === member.role) {
      if (userId !== actor.userId) return member;
      await tx.update(memberships).set({ provisionalPlanId: null }).where(theirMembership);
      return { ...member, ownership_pending: false };
    }
    const { planId } = await readUser(tx, actor.userId);
    const provisionalPlanId =
      role === "owner" && planId !== (await readUser(tx, userId)).planId ? planId : null;
    await checkMayStopOwning(tx, actor.workspaceId, member);
    await withinPlans(tx, actor, () => tx.update(memberships).set({ role }).where(theirMembership), userId);
    await tx.update(memberships).set({ provisionalPlanId }).where(theirMembership);
    // Their open invitations may not grant what they no longer could.
    const theirs = and(eq(invitations.workspaceId, actor.workspaceId), eq(invitations.invitedBy, userId));
    await tx
      .delete(invitations)
      .where(and(theirs, role === "viewer" ? undefined : notInArray(invitations.role, rolesUpTo(role))));
    await appendEvent(tx, "member.role_changed", inWorkspace(actor), { email: member.email, role });
    return { ...member, role, ownership_pending: provisionalPlanId !== null };
  });
}

/** Takes away everything that ties a user to a workspace. The caller holds the accounts' lock. */
export async function dropMembership(tx: Database, workspaceId: string, userId: string): Promise<void> {
  await tx.delete(memberships).where(membershipOf(workspaceId, userId));
  await tx.delete(apiTokens).where(and(eq(apiTokens.workspaceId, workspaceId), eq(apiTokens.userId, userId)));
  await tx
    .delete(invitations)
    .where(and(eq(invitations.workspaceId, workspaceId), eq(invitations.invitedBy, userId)));
  await tx
    .update(sessions)
    .set({ workspaceId: await personalWorkspaceId(tx, userId) })
    .where(and(eq(sessions.workspaceId, workspaceId), eq(sessions.userId, userId)));
}

/** An owner may remove anyone, and anyone may leave. */
export function removeMember({ db }: Store, actor: Actor, userId: string): Promise<void> {
  return changeMembers(db, actor, userId === actor.userId ? "account" : "manage", async (tx) => {
    const member = await findMember(tx, actor, userId);
    await checkMayStopOwning(tx, actor.workspaceId, member);
    await dropMembership(tx, actor.workspaceId, userId);
    await appendEvent(tx, "member.removed", inWorkspace(actor), { email: member.email });
  });
}
