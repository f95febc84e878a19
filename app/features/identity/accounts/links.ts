import { and, eq, gt, lt, type SQL } from "drizzle-orm";
import { randomToken, sha256 } from "~/base/crypto";
import { forbidden } from "~/base/errors";
import type { Database } from "~/base/state/database";
import { day, fromNow } from "~/base/time";
import type { BasicPlatform } from "~/features/platform";
import { oneTimeLinks, type LinkPurpose } from "./tables";

const pages = { setup: "/setup", password: "/set-password" };

export const deadLinkMessages: Record<LinkPurpose, string> = {
  setup:
    "This set-up link is wrong, used or expired. While there is no administrator, each start prints a new one.",
  password: "This link is wrong, used or expired. Ask for a new one.",
  challenge: "This sign-in has expired. Sign in again.",
};

export async function issueSecret(
  db: Database,
  purpose: LinkPurpose,
  userId: string | null,
  lifetimeMs: number,
): Promise<string> {
  const secret = randomToken();
  await db
    .insert(oneTimeLinks)
    .values({ secretHash: sha256(secret), purpose, userId, expiresAt: fromNow(lifetimeMs) });
  return secret;
}

export async function issueLink(
  { config, db }: BasicPlatform,
  purpose: keyof typeof pages,
  userId: string | null,
  lifetimeMs: number = day,
): Promise<string> {
  return `${config.KEELSON_URL}${pages[purpose]}?token=${await issueSecret(db, purpose, userId, lifetimeMs)}`;
}

function matching(purpose: LinkPurpose, secret: string): SQL | undefined {
  const { secretHash, expiresAt } = oneTimeLinks;
  return and(eq(secretHash, sha256(secret)), eq(oneTimeLinks.purpose, purpose), gt(expiresAt, new Date()));
}

export async function findLink(
  db: Database,
  purpose: LinkPurpose,
  secret: string,
): Promise<{ userId: string | null } | undefined> {
  return (
    await db.select({ userId: oneTimeLinks.userId }).from(oneTimeLinks).where(matching(purpose, secret))
  )[0];
}

/** Consumes the link, and returns its user's id. Of two simultaneous uses, one fails. */
export async function consumeLink(
  tx: Database,
  purpose: LinkPurpose,
  secret: string,
): Promise<string | null> {
  const [link] = await tx.delete(oneTimeLinks).where(matching(purpose, secret)).returning();
  if (!link) throw forbidden(deadLinkMessages[purpose]);
  return link.userId;
}

export async function pruneLinks(db: Database): Promise<void> {
  await db.delete(oneTimeLinks).where(lt(oneTimeLinks.expiresAt, new Date()));
}
