import { and, desc, eq, gt, inArray, isNull, lt, type SQL } from "drizzle-orm";
import { randomToken, sha256 } from "~/base/crypto";
import { conflict, forbidden, notFound } from "~/base/errors";
import { isId, newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { day, fromNow } from "~/base/time";
import type { BasicPlatform } from "~/features/platform";
import { authorize, inWorkspace, type Actor } from "../accounts/actor";
import { rolesUpTo, type Role } from "../accounts/roles";
import { memberships, users, workspaces } from "../accounts/tables";
import { lockAccounts } from "../accounts/users";
import { withinPlans } from "../plans/quota";
import { changeMembers, membershipOf } from "./members";
import {
  newInvitationSchema,
  newSignUpInvitationSchema,
  type InvitationView,
  type IssuedInvitation,
} from "./schemas";
import { invitations } from "./tables";

/** An invitation is to the actor's workspace, or only to create an account. Only administrators issue the latter. */
export type InvitationKind = "workspace" | "sign-up";

export const deadInvitation = "This invitation is wrong, used or expired. Ask whoever sent it for a new one.";

const lifetimeMs = 7 * day;

function change<T>(
  db: Database,
  actor: Actor,
  kind: InvitationKind,
  work: (tx: Database, now: Actor) => Promise<T>,
): Promise<T> {
  return changeMembers(db, actor, kind === "workspace" ? "write" : "administer", work);
}

function openOf(actor: Actor, kind: InvitationKind): SQL | undefined {
  const scope =
    kind === "workspace" ? eq(invitations.workspaceId, actor.workspaceId) : isNull(invitations.workspaceId);
  return and(scope, gt(invitations.expiresAt, new Date()));
}

export function createInvitation(
  { config, db }: BasicPlatform,
  actor: Actor,
  kind: InvitationKind,
  input: unknown,
): Promise<IssuedInvitation> {
  return change(db, actor, kind, async (tx, now) => {
    const { role, note = null } =
      kind === "workspace"
        ? parse(newInvitationSchema, input)
        : { ...parse(newSignUpInvitationSchema, input), role: null };
    if (role && !rolesUpTo(now.role).includes(role))
      throw forbidden(`A ${now.role} cannot grant a higher role than their own. Ask an owner.`);
    const [id, secret, expiresAt] = [newId("inv"), randomToken(), fromNow(lifetimeMs)];
    const workspaceId = role ? actor.workspaceId : undefined;
    await tx.insert(invitations).values({
      id,
      secretHash: sha256(secret),
      workspaceId,
      role,
      note,
      invitedBy: actor.userId,
      expiresAt,
    });
    await appendEvent(tx, "invitation.created", { workspaceId, by: actor }, { role });
    return {
      id,
      role,
      note,
      invited_by: actor.email,
      expires_at: expiresAt.toISOString(),
      url: `${config.KEELSON_URL}/invite?token=${secret}`,
    };
  });
}

export async function listInvitations(
  { db }: BasicPlatform,
  actor: Actor,
  kind: InvitationKind,
): Promise<InvitationView[]> {
  if (kind === "sign-up") authorize(actor, "administer");
  const { id, role, note, expiresAt } = invitations;
  const rows = await db
    .select({ id, role, note, invited_by: users.email, expiresAt })
    .from(invitations)
    .innerJoin(users, eq(users.id, invitations.invitedBy))
    .where(openOf(actor, kind))
    .orderBy(desc(invitations.createdAt));
  return rows.map(({ expiresAt, ...row }) => ({ ...row, expires_at: expiresAt.toISOString() }));
}

export function revokeInvitation(
  { db }: BasicPlatform,
  actor: Actor,
  kind: InvitationKind,
  id: string,
): Promise<void> {
  return change(db, actor, kind, async (tx, now) => {
    const isWithinRole = kind === "workspace" ? inArray(invitations.role, rolesUpTo(now.role)) : undefined;
    const revoked = isId(id)
      ? await tx
          .delete(invitations)
          .where(and(eq(invitations.id, id), openOf(actor, kind), isWithinRole))
          .returning()
      : [];
    if (revoked.length === 0) throw notFound("invitation");
    await appendEvent(
      tx,
      "invitation.revoked",
      kind === "workspace" ? inWorkspace(actor) : { by: actor },
      {},
    );
  });
}

export interface Offer {
  invitedBy: string;
  isFromAdministrator: boolean;
  workspaceName: string | null;
  role: Role | null;
}

function matching(secret: string): SQL | undefined {
  return and(eq(invitations.secretHash, sha256(secret)), gt(invitations.expiresAt, new Date()));
}

/** What the holder of a link is invited to. */
export async function findOffer(db: Database, secret: string): Promise<Offer | undefined> {
  const [offer] = await db
    .select({
      invitedBy: users.email,
      isFromAdministrator: users.isAdmin,
      workspaceName: workspaces.name,
      role: invitations.role,
    })
    .from(invitations)
    .innerJoin(users, eq(users.id, invitations.invitedBy))
    .leftJoin(workspaces, eq(workspaces.id, invitations.workspaceId))
    .where(matching(secret));
  return offer;
}

/** Consumes the invitation. Returns the workspace that the user has joined, if it was an invitation to one. */
export async function consumeInvitation(
  tx: Database,
  secret: string,
  user: Pick<Actor, "userId" | "address">,
): Promise<string | null> {
  await lockAccounts(tx);
  const [invitation] = await tx.delete(invitations).where(matching(secret)).returning();
  if (!invitation) throw forbidden(deadInvitation);
  const { workspaceId, role } = invitation;
  if (!workspaceId || !role) return null;
  const { userId } = user;
  if ((await tx.$count(memberships, membershipOf(workspaceId, userId))) > 0) {
    throw conflict("You are a member of this workspace already. The invitation stays open for someone else.");
  }
  await withinPlans(
    tx,
    { userId, workspaceId },
    () => tx.insert(memberships).values({ userId, workspaceId, role }),
    userId,
  );
  await appendEvent(tx, "member.joined", { workspaceId, by: user }, { role });
  return workspaceId;
}

/** Returns the workspace's id. */
export async function acceptInvitation({ db }: BasicPlatform, actor: Actor, secret: string): Promise<string> {
  authorize(actor, "browser");
  return db.transaction(async (tx) => {
    const workspaceId = await consumeInvitation(tx, secret, actor);
    if (!workspaceId)
      throw conflict(
        "This invitation is for creating an account, and you have one. It stays open for someone else.",
      );
    return workspaceId;
  });
}

export async function pruneInvitations(db: Database): Promise<void> {
  await db.delete(invitations).where(lt(invitations.expiresAt, new Date()));
}
