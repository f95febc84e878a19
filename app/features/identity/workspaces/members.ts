import { and, eq, notInArray, sql, type SQL } from "drizzle-orm";
import { conflict, notFound } from "~/base/errors";
import { isId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { publish } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import type { BasicPlatform } from "~/features/platform";
import { authorize, inWorkspace, type Actor, type Permission } from "../accounts/actor";
import { rolesUpTo } from "../accounts/roles";
import { apiTokens, memberships, sessions, users, workspaces } from "../accounts/tables";
import { lockAccounts, personalWorkspaceId } from "../accounts/users";
import { withinPlans } from "../plans/quota";
import { roleSchema, type MemberView } from "./schemas";
import { invitations } from "./tables";

export function membershipOf(workspaceId: string, userId: string): SQL | undefined {
  return and(eq(memberships.workspaceId, workspaceId), eq(memberships.userId, userId));
}

/** Changes members or roles. The actor's role is read again under the lock, because it may just have changed. */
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

export async function listMembers(
  { db }: Pick<BasicPlatform, "db">,
  { workspaceId }: Actor,
): Promise<MemberView[]> {
  const rows = await db
    .select({
      id: users.id,
      email: users.email,
      name: users.name,
      role: memberships.role,
      ownership_pending: sql<boolean>`num_nonnulls(${memberships.provisionalPlanId}, ${memberships.ownershipOfferedBy}) > 0`,
      joinedAt: memberships.createdAt,
    })
    .from(memberships)
    .innerJoin(users, eq(users.id, memberships.userId))
    .where(eq(memberships.workspaceId, workspaceId))
    .orderBy(memberships.createdAt);
  return rows.map(({ joinedAt, ...row }) => ({ ...row, joined_at: joinedAt.toISOString() }));
}

export async function findMember(tx: Database, actor: Actor, userId: string): Promise<MemberView> {
  const member = isId(userId) && (await listMembers({ db: tx }, actor)).find(({ id }) => id === userId);
  if (!member) throw notFound("member");
  return member;
}

export async function checkMayStopOwning(
  tx: Database,
  workspaceId: string,
  member: MemberView,
): Promise<void> {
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

/** Like an invitation, an offer of ownership is withdrawn when the user who made it loses the right to make it. */
async function withdrawOffersBy(tx: Database, workspaceId: string, userId: string): Promise<void> {
  await tx
    .update(memberships)
    .set({ ownershipOfferedBy: null })
    .where(and(eq(memberships.workspaceId, workspaceId), eq(memberships.ownershipOfferedBy, userId)));
}

async function offerOwnership(tx: Database, actor: Actor, member: MemberView): Promise<MemberView> {
  await tx
    .update(memberships)
    .set({ ownershipOfferedBy: actor.userId })
    .where(membershipOf(actor.workspaceId, member.id));
  if (!member.ownership_pending)
    await appendEvent(tx, "member.ownership_offered", inWorkspace(actor), { email: member.email });
  return { ...member, ownership_pending: true };
}

/**
 * A workspace counts against its owners' plans, so nobody becomes an owner without agreeing. An owner offers ownership,
 * and the member accepts by setting their own role to owner. Setting the member's current role again declines or
 * withdraws the offer.
 */
export function changeRole(
  { db }: BasicPlatform,
  actor: Actor,
  userId: string,
  input: unknown,
): Promise<MemberView> {
  const isOwn = userId === actor.userId;
  return changeMembers(db, actor, isOwn ? "account" : "manage", async (tx, now) => {
    const member = await findMember(tx, actor, userId);
    const { role } = parse(roleSchema, input);
    const answersOffer = isOwn && member.ownership_pending && (role === "owner" || role === member.role);
    if (!answersOffer) authorize(now, "manage");
    if (role === "owner" && !isOwn)
      return member.role === "owner" ? member : offerOwnership(tx, actor, member);

    const settle = (): Promise<unknown> =>
      tx
        .update(memberships)
        .set({ role, provisionalPlanId: null, ownershipOfferedBy: null })
        .where(membershipOf(actor.workspaceId, userId));
    const settled = { ...member, role, ownership_pending: false };
    if (role === member.role) {
      await settle();
      if (member.ownership_pending && role !== "owner")
        await appendEvent(tx, "member.ownership_dropped", inWorkspace(actor), { email: member.email });
      return settled;
    }
    await checkMayStopOwning(tx, actor.workspaceId, member);
    await withinPlans(tx, actor, settle, userId);
    await withdrawOffersBy(tx, actor.workspaceId, userId);
    // The member's open invitations must not grant a role that the member can no longer grant.
    const theirs = and(eq(invitations.workspaceId, actor.workspaceId), eq(invitations.invitedBy, userId));
    await tx
      .delete(invitations)
      .where(and(theirs, role === "viewer" ? undefined : notInArray(invitations.role, rolesUpTo(role))));
    await appendEvent(tx, "member.role_changed", inWorkspace(actor), { email: member.email, role });
    await publish(tx, `access:${userId}`);
    return settled;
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
  await withdrawOffersBy(tx, workspaceId, userId);
  await publish(tx, `access:${userId}`);
}
