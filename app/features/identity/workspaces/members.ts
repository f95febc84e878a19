import { and, eq, gt, isNotNull, isNull, notInArray, or, sql, type SQL } from "drizzle-orm";
import { conflict, invalidField, notFound } from "~/base/errors";
import { isId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { publish } from "~/base/state/bus";
import { updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { recordAppUpdate, visibleTo } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import { backupCommands } from "~/features/backups/custom-commands/tables";
import {
  change,
  checkPlan,
  planOf,
  type ChangePlan,
  type PlannedChange,
} from "~/features/control/change-plans/plan";
import { gitAccounts } from "~/features/deploy/git-accounts/tables";
import { webhooks } from "~/features/monitoring/notifications/tables";
import type { BasicPlatform } from "~/features/platform";
import { setDestinationPaused } from "~/features/storage/destinations/pause";
import { destinations } from "~/features/storage/destinations/tables";
import { authorize, inWorkspace, type Actor, type Permission } from "../accounts/actor";
import { rolesUpTo } from "../accounts/roles";
import { apiTokens, memberships, sessions, users, workspaces } from "../accounts/tables";
import { lockAccounts, personalWorkspaceId } from "../accounts/users";
import { withinPlans } from "../plans/quota";
import { removalSchema, roleSchema, type MemberView } from "./schemas";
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

async function checkMayStopOwning(tx: Database, workspaceId: string, member: MemberView): Promise<void> {
  if (member.role !== "owner") return;
  const isTheirOwn = and(eq(workspaces.id, workspaceId), eq(workspaces.personalOf, member.id));
  if ((await tx.$count(workspaces, isTheirOwn)) > 0) {
    throw conflict(
      `This is the personal workspace of ${member.email}, who stays its owner for as long as the account exists.`,
    );
  }
  const isOwner = and(eq(memberships.workspaceId, workspaceId), eq(memberships.role, "owner"));
  if ((await tx.$count(memberships, isOwner)) === 1) {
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

// Removing a member ends their own access. But things that they set up may go on sending the workspace's data to a
// place that they control, or deploying code from one. This file calls such a thing an "outlet". A removal lists the
// outlets, and can pause each of them.

interface Outlet {
  /** The outlet is left running, unless the removal has its id in `pause`. */
  listed: PlannedChange;
  pause(): Promise<void>;
}

type OutletFinder = (tx: Database, actor: Actor, userId: string) => Promise<Outlet[]>;

const channelsOf: OutletFinder = async (tx, actor, userId) => {
  const theirs = and(
    eq(webhooks.workspaceId, actor.workspaceId),
    eq(webhooks.userId, userId),
    eq(webhooks.enabled, true),
  );
  return (await tx.select().from(webhooks).where(theirs).orderBy(webhooks.id)).map(
    ({ id, name, host, service }) => ({
      listed: change("keep", id, `notification channel ${name}`, {
        details: [`They chose its address. It sends this workspace's events to ${host ?? service}.`],
      }),
      async pause() {
        await updateRow(tx, webhooks, id, { enabled: false });
        await appendEvent(tx, "webhook.updated", inWorkspace(actor), { name, fields: ["enabled"] });
      },
    }),
  );
};

/** A destination from before Keelson recorded who added it could be anybody's, so it is listed too. */
const destinationsOf: OutletFinder = async (tx, actor, userId) => {
  const theirs = and(
    eq(destinations.workspaceId, actor.workspaceId),
    isNotNull(destinations.repository),
    isNull(destinations.pausedAt),
    or(eq(destinations.createdBy, userId), isNull(destinations.createdBy)),
  );
  return (await tx.select().from(destinations).where(theirs).orderBy(destinations.id)).map((destination) => ({
    listed: change("keep", destination.id, `backup destination ${destination.name}`, {
      details: [
        `${destination.createdBy ? "They chose its address." : "It is not known who added it."} Backups go there with all their data and secrets. While it is paused, it gets none and an alert says so.`,
      ],
    }),
    pause: () => setDestinationPaused(tx, destination, true, actor),
  }));
};

const backupCommandsOf: OutletFinder = async (tx, actor, userId) => {
  const rows = await tx
    .select({ app: apps, settings: backupCommands.settings })
    .from(backupCommands)
    .innerJoin(apps, eq(apps.id, backupCommands.appId))
    .where(and(visibleTo(actor), eq(backupCommands.savedBy, userId)))
    .orderBy(apps.id);
  return rows
    .filter(
      ({ settings }) =>
        settings.interval_minutes !== null || settings.backup_on_stop || settings.restore_on_start,
    )
    .map(({ app, settings }) => ({
      listed: change("keep", `${app.id}/backup-commands`, "custom backup commands", {
        details: [
          "They wrote these, which can send the app's data anywhere. Paused, they run only when asked to.",
        ],
        apps: [app],
      }),
      async pause() {
        const paused = {
          ...settings,
          interval_minutes: null,
          backup_on_stop: false,
          restore_on_start: false,
        };
        await tx
          .update(backupCommands)
          .set({ settings: paused, nextRunAt: null })
          .where(eq(backupCommands.appId, app.id));
        await recordAppUpdate(tx, app, actor, ["backup provider"]);
      },
    }));
};

const autoDeploysOf: OutletFinder = async (tx, actor, userId) => {
  const rows = await tx
    .select({ app: apps, login: gitAccounts.login })
    .from(apps)
    .innerJoin(gitAccounts, eq(gitAccounts.id, apps.gitAccountId))
    .where(and(visibleTo(actor), eq(gitAccounts.userId, userId), eq(apps.autoDeploy, true)))
    .orderBy(apps.id);
  return rows.map(({ app, login }) => ({
    listed: change("keep", `${app.id}/auto-deploy`, "auto-deploy", {
      details: [
        `Keelson stops using their git account ${login}, but a push to the repository can still deploy.`,
      ],
      apps: [app],
    }),
    async pause() {
      await updateRow(tx, apps, app.id, { autoDeploy: false });
      await recordAppUpdate(tx, app, actor, ["auto_deploy"]);
    },
  }));
};

const outletFinders = [channelsOf, destinationsOf, backupCommandsOf, autoDeploysOf];

async function planRemoval(
  tx: Database,
  actor: Actor,
  userId: string,
): Promise<{ member: MemberView; outlets: Outlet[]; plan: ChangePlan }> {
  const { workspaceId } = actor;
  const member = await findMember(tx, actor, userId);
  await checkMayStopOwning(tx, workspaceId, member);
  const outlets: Outlet[] = [];
  for (const find of outletFinders) outlets.push(...(await find(tx, actor, userId)));
  const tokens = await tx.$count(
    apiTokens,
    and(eq(apiTokens.workspaceId, workspaceId), eq(apiTokens.userId, userId)),
  );
  const invited = await tx.$count(
    invitations,
    and(
      eq(invitations.workspaceId, workspaceId),
      eq(invitations.invitedBy, userId),
      gt(invitations.expiresAt, new Date()),
    ),
  );
  const counted = (count: number, thing: string): string => `${count} ${thing}${count === 1 ? "" : "s"}`;
  const changes = [
    change("delete", userId, `member ${member.email}`, {
      details: ["Their access, log streams and downloads end at once."],
    }),
    ...outlets.map(({ listed }) => listed),
  ];
  // These are notes and not changes of the plan, so that a member cannot block their removal by creating one token
  // after another.
  const notes = [
    ...(tokens > 0 ? [`This also revokes their ${counted(tokens, "API token")} for this workspace.`] : []),
    ...(invited > 0 ? [`This also revokes their ${counted(invited, "open invitation")}.`] : []),
    ...(member.role === "viewer"
      ? []
      : [
          "They could read variables, database addresses and recovery kits. Replace the secrets that they should not keep.",
        ]),
  ];
  return { member, outlets, plan: planOf(workspaceId, changes, notes) };
}

/** An owner may remove anyone, and anyone may leave. */
function asRemover<T>(
  db: Database,
  actor: Actor,
  userId: string,
  work: (tx: Database, now: Actor) => Promise<T>,
): Promise<T> {
  return changeMembers(db, actor, userId === actor.userId ? "account" : "manage", work);
}

export function previewRemoval({ db }: BasicPlatform, actor: Actor, userId: string): Promise<ChangePlan> {
  return asRemover(db, actor, userId, async (tx) => (await planRemoval(tx, actor, userId)).plan);
}

export function removeMember(
  { db }: BasicPlatform,
  actor: Actor,
  userId: string,
  input: unknown,
): Promise<void> {
  return asRemover(db, actor, userId, async (tx, now) => {
    const { member, outlets, plan } = await planRemoval(tx, actor, userId);
    const { plan: digest, pause } = parse(removalSchema, input);
    checkPlan(digest, plan);
    if (pause.length > 0) authorize(now, "write");
    const unknown = pause.find((id) => !outlets.some(({ listed }) => listed.id === id));
    if (unknown)
      throw invalidField(
        "pause",
        `The plan lists nothing to keep with the id ${unknown}. Ask for the plan, and use its ids.`,
      );
    for (const outlet of outlets) if (pause.includes(outlet.listed.id)) await outlet.pause();
    await dropMembership(tx, actor.workspaceId, userId);
    await appendEvent(tx, "member.removed", inWorkspace(actor), { email: member.email });
  });
}
