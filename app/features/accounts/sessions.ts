import { eq, lt } from "drizzle-orm";
import { randomToken, sha256 } from "~/base/crypto";
import type { Database } from "~/base/database";
import { appendEvent } from "~/base/events";
import { newId } from "~/base/ids";
import { ago, day } from "~/base/time";
import type { Store } from "../platform";
import type { Actor } from "./actor";
import { sessions } from "./tables";
import { personalWorkspaceId } from "./users";

/** Counted from the last use. */
export const sessionLifetimeMs = 30 * day;

/** Returns the cookie's value. */
export function startSession({ db }: Store, userId: string, address: string | null): Promise<string> {
  return db.transaction(async (tx) => {
    const secret = randomToken();
    const workspaceId = await personalWorkspaceId(tx, userId);
    await tx.insert(sessions).values({ id: newId("ses"), secretHash: sha256(secret), userId, workspaceId });
    await appendEvent(tx, "account.login", { by: { userId, address } }, {});
    return secret;
  });
}

export async function endSession({ db }: Store, actor: Actor): Promise<void> {
  await db.transaction(async (tx) => {
    await tx.delete(sessions).where(eq(sessions.id, actor.credential.id));
    await appendEvent(tx, "account.logout", { by: actor }, {});
  });
}

export async function pruneSessions(db: Database): Promise<void> {
  await db.delete(sessions).where(lt(sessions.lastUsedAt, ago(sessionLifetimeMs)));
}
