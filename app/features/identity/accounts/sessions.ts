import Bowser from "bowser";
import { and, desc, eq, gt, lt, ne, sql, type SQL } from "drizzle-orm";
import { randomToken, sha256 } from "~/base/crypto";
import { notFound } from "~/base/errors";
import { isId, newId } from "~/base/ids";
import { publish } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { networkOf } from "~/base/state/rate-limits";
import { ago, day } from "~/base/time";
import type { BasicPlatform } from "~/features/platform";
import { authorize, ownAccount, type Actor, type Device } from "./actor";
import { queueGeolocation } from "./places";
import type { SessionView } from "./schemas";
import { knownNetworks, memberships, sessions } from "./tables";

export interface DeviceDescription {
  device: string | null;
  browser: string | null;
  system: string | null;
}

function describeDevice(userAgent: string | null): DeviceDescription {
  if (!userAgent) return { device: null, browser: null, system: null };
  const { browser, os, platform } = Bowser.parse(userAgent);
  const major = browser.version?.split(".")[0];
  return {
    device: platform.type ?? null,
    browser: browser.name ? [browser.name, major].filter(Boolean).join(" ").slice(0, 60) : null,
    system: os.name ?? null,
  };
}

/** Counted from the last use. */
export const sessionLifetimeMs = 30 * day;

/** Returns whether the network is new for this user. */
export async function rememberNetwork(
  tx: Database,
  userId: string,
  address: string | null,
): Promise<boolean> {
  const added = await tx
    .insert(knownNetworks)
    .values({ userId, network: networkOf(address) })
    .onConflictDoNothing()
    .returning();
  return added.length > 0;
}

function startingWorkspace(userId: string): SQL {
  return sql`(select workspace_id from ${memberships} where user_id = ${userId} order by entered_at desc limit 1)`;
}

/** For a user who has passed every factor. Returns the cookie's value. */
export function startSession(
  { config, db }: BasicPlatform,
  userId: string,
  { address, userAgent }: Device,
  method: string,
): Promise<string> {
  return db.transaction(async (tx) => {
    const [id, secret] = [newId("ses"), randomToken()];
    const device = { address, userAgent: userAgent?.slice(0, 500) };
    await tx
      .insert(sessions)
      .values({ id, secretHash: sha256(secret), userId, workspaceId: startingWorkspace(userId), ...device });
    await queueGeolocation({ config, db: tx }, id, address);
    const scope = ownAccount({ userId, address });
    await appendEvent(tx, "account.login", scope, { method });
    if (await rememberNetwork(tx, userId, address)) {
      const { browser, system } = describeDevice(device.userAgent ?? null);
      const described = [browser ?? "an unknown browser", system].filter(Boolean).join(" on ");
      await appendEvent(tx, "account.login_new_device", scope, { device: described });
    }
    return secret;
  });
}

export async function touchSession(store: BasicPlatform, id: string, address: string | null): Promise<void> {
  const [touched] = await store.db
    .update(sessions)
    .set({
      lastUsedAt: new Date(),
      address,
      place: sql`case when ${sessions.address} = ${address} then ${sessions.place} end`,
    })
    .where(eq(sessions.id, id))
    .returning({ place: sessions.place });
  if (touched && !touched.place) await queueGeolocation(store, id, address);
}

export async function endSession({ db }: BasicPlatform, actor: Actor): Promise<void> {
  await db.transaction(async (tx) => {
    await tx.delete(sessions).where(eq(sessions.id, actor.credential.id));
    await publish(tx, `access:${actor.userId}`);
    await appendEvent(tx, "account.logout", ownAccount(actor), {});
  });
}

export async function listSessions({ db }: BasicPlatform, actor: Actor): Promise<SessionView[]> {
  const mine = and(eq(sessions.userId, actor.userId), gt(sessions.lastUsedAt, ago(sessionLifetimeMs)));
  return (await db.select().from(sessions).where(mine).orderBy(desc(sessions.lastUsedAt))).map((row) => ({
    id: row.id,
    current: row.id === actor.credential.id,
    ...describeDevice(row.userAgent),
    address: row.address,
    place: row.place,
    created_at: row.createdAt.toISOString(),
    last_used_at: row.lastUsedAt.toISOString(),
  }));
}

async function revoke(db: Database, actor: Actor, which: SQL): Promise<number> {
  authorize(actor, "account");
  return db.transaction(async (tx) => {
    const { length: count } = await tx
      .delete(sessions)
      .where(and(eq(sessions.userId, actor.userId), which))
      .returning({ id: sessions.id });
    await publish(tx, `access:${actor.userId}`);
    if (count > 0) await appendEvent(tx, "account.sessions_revoked", ownAccount(actor), { count });
    return count;
  });
}

export async function revokeSession({ db }: BasicPlatform, actor: Actor, id: string): Promise<void> {
  if (!isId(id) || (await revoke(db, actor, eq(sessions.id, id))) === 0) throw notFound("session");
}

export function revokeOtherSessions({ db }: Pick<BasicPlatform, "db">, actor: Actor): Promise<number> {
  return revoke(db, actor, ne(sessions.id, actor.credential.id));
}

export async function pruneSessions(db: Database): Promise<void> {
  await db.delete(sessions).where(lt(sessions.lastUsedAt, ago(sessionLifetimeMs)));
}
