import { and, eq, gt } from "drizzle-orm";
import { sha256 } from "~/base/crypto";
import type { Database } from "~/base/database";
import { ago, minute } from "~/base/time";
import type { Store } from "../platform";
import type { Actor } from "./actor";
import { sessionCookie } from "./cookies";
import { sessionLifetimeMs } from "./sessions";
import { apiTokens, memberships, sessions, users, workspaces } from "./tables";

async function actorFor(
  db: Database,
  kind: "session" | "token",
  secret: string,
  address: string | null,
): Promise<Actor | undefined> {
  const table = kind === "session" ? sessions : apiTokens;
  const isCurrent = kind === "session" ? gt(sessions.lastUsedAt, ago(sessionLifetimeMs)) : undefined;
  const [found] = await db
    .select({
      id: table.id,
      lastUsedAt: table.lastUsedAt,
      userId: users.id,
      email: users.email,
      isAdmin: users.isAdmin,
      workspaceId: workspaces.id,
      workspaceName: workspaces.name,
      role: memberships.role,
    })
    .from(table)
    .innerJoin(users, eq(users.id, table.userId))
    .innerJoin(workspaces, eq(workspaces.id, table.workspaceId))
    .innerJoin(memberships, and(eq(memberships.userId, users.id), eq(memberships.workspaceId, workspaces.id)))
    .where(and(eq(table.secretHash, sha256(secret)), isCurrent));
  if (!found) return undefined;
  const { id, lastUsedAt, ...identity } = found;
  if (!lastUsedAt || lastUsedAt < ago(minute))
    await db.update(table).set({ lastUsedAt: new Date() }).where(eq(table.id, id));
  return { ...identity, credential: { kind, id }, address };
}

export async function actorFromCookie(
  store: Store,
  request: Request,
  address: string | null,
): Promise<Actor | undefined> {
  const secret: unknown = await sessionCookie(store.config)
    .parse(request.headers.get("cookie"))
    .catch(() => undefined);
  return typeof secret === "string" && secret ? actorFor(store.db, "session", secret, address) : undefined;
}

/** A request with an `Authorization` header is judged by that alone. */
export async function actorFromRequest(
  store: Store,
  request: Request,
  address: string | null,
): Promise<Actor | undefined> {
  const header = request.headers.get("authorization");
  if (header === null) return actorFromCookie(store, request, address);
  const token = /^Bearer +(\S+)$/i.exec(header)?.[1];
  return token ? actorFor(store.db, "token", token, address) : undefined;
}
