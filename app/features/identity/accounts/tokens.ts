import { and, desc, eq, type SQL } from "drizzle-orm";
import { randomToken, sha256 } from "~/base/crypto";
import { notFound } from "~/base/errors";
import { isId, newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { publish } from "~/base/state/bus";
import { insertRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { day } from "~/base/time";
import type { BasicPlatform } from "~/features/platform";
import { authorize, inWorkspace, type Actor } from "./actor";
import { newTokenSchema, type TokenView } from "./schemas";
import { apiTokens } from "./tables";

/** Lets secret scanners and people recognise a token. */
const tokenPrefix = "keelson_";

export type NewToken = TokenView & { token: string };

function viewOf(row: typeof apiTokens.$inferSelect): TokenView {
  return {
    id: row.id,
    name: row.name,
    read_only: row.readOnly,
    expires_at: row.expiresAt?.toISOString() ?? null,
    created_at: row.createdAt.toISOString(),
    last_used_at: row.lastUsedAt?.toISOString() ?? null,
  };
}

function ownedBy(actor: Actor): SQL | undefined {
  return and(eq(apiTokens.userId, actor.userId), eq(apiTokens.workspaceId, actor.workspaceId));
}

export async function insertToken(
  tx: Database,
  owner: Pick<Actor, "userId" | "workspaceId" | "address">,
  settings: Pick<typeof apiTokens.$inferSelect, "name" | "readOnly" | "expiresAt"> & { parentId?: string },
): Promise<NewToken> {
  const token = tokenPrefix + randomToken();
  const { userId, workspaceId } = owner;
  const values = { id: newId("tok"), secretHash: sha256(token), userId, workspaceId, ...settings };
  const row = await insertRow(tx, apiTokens, values);
  await appendEvent(tx, "token.created", inWorkspace(owner), { name: row.name });
  return { ...viewOf(row), token };
}

export async function createToken({ db }: BasicPlatform, actor: Actor, input: unknown): Promise<NewToken> {
  authorize(actor, "account");
  const { name, read_only: readOnly, expires_in_days: days } = parse(newTokenSchema, input);
  // A token that expires cannot make one that outlives it.
  const ends = [days ? Date.now() + days * day : Infinity, actor.credential.expiresAt?.getTime() ?? Infinity];
  const expiresAt = ends.some(Number.isFinite) ? new Date(Math.min(...ends)) : null;
  const parentId = actor.credential.kind === "token" ? actor.credential.id : undefined;
  return db.transaction((tx) => insertToken(tx, actor, { name, readOnly, expiresAt, parentId }));
}

export async function listTokens({ db }: BasicPlatform, actor: Actor): Promise<TokenView[]> {
  return (await db.select().from(apiTokens).where(ownedBy(actor)).orderBy(desc(apiTokens.createdAt))).map(
    viewOf,
  );
}

export async function revokeToken({ db }: BasicPlatform, actor: Actor, id: string): Promise<void> {
  authorize(actor, "account");
  await db.transaction(async (tx) => {
    const [revoked] = isId(id)
      ? await tx
          .delete(apiTokens)
          .where(and(ownedBy(actor), eq(apiTokens.id, id)))
          .returning()
      : [];
    if (!revoked) throw notFound("token");
    await publish(tx, `access:${actor.userId}`);
    await appendEvent(tx, "token.revoked", inWorkspace(actor), { name: revoked.name });
  });
}
