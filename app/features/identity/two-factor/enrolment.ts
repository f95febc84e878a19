import { and, eq, gt, isNotNull, isNull, lt, sql } from "drizzle-orm";
import { Secret, TOTP } from "otpauth";
import { renderSVG } from "uqr";
import { sha256 } from "~/base/crypto";
import { conflict, invalidField } from "~/base/errors";
import { randomLetters } from "~/base/ids";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { sealerIn, type SealedColumn } from "~/base/state/sealing";
import type { BasicPlatform, Platform } from "~/features/platform";
import { authorize, ownAccount, type Actor } from "../accounts/actor";
import { confirmTokenHolder } from "../accounts/password-changes";
import { requireUserByEmail } from "../accounts/users";
import { codeSchema, setupSchema, type Enrolment, type TwoFactorView } from "./schemas";
import { backupCodes, twoFactor } from "./tables";

type Holder = Pick<Actor, "userId" | "address">;

/** 80 bits is too many to brute-force from a stolen hash, so a fast hash is enough. */
const backupCodeLength = 16;

function secretOwner(userId: string): string {
  return `totp ${userId}`;
}

export const sealedTotpSecrets: SealedColumn = {
  column: twoFactor.sealedSecret,
  owner: sql`'totp ' || ${twoFactor.userId}`,
};

export async function hasTwoFactor(db: Database, userId: string): Promise<boolean> {
  return (await db.$count(twoFactor, and(eq(twoFactor.userId, userId), isNotNull(twoFactor.enabledAt)))) > 0;
}

/** Replaces the user's backup codes, and returns the new ones as people should write them down. */
async function issueBackupCodes(tx: Database, userId: string): Promise<string[]> {
  const codes = Array.from({ length: 10 }, () => randomLetters(backupCodeLength));
  await tx.delete(backupCodes).where(eq(backupCodes.userId, userId));
  await tx
    .insert(backupCodes)
    .values(codes.map((code) => ({ userId, codeHash: sha256(`${userId} ${code}`) })));
  return codes.map((code) => code.replace(/.{4}(?!$)/g, "$&-"));
}

// A code is consumed by one conditional statement, so of two simultaneous uses only one succeeds.
async function consumeTotp({ db, keyring }: Platform, userId: string, token: string): Promise<boolean> {
  const [row] = await db.select().from(twoFactor).where(eq(twoFactor.userId, userId));
  if (!row) return false;
  const totp = new TOTP({ secret: keyring.open(row.sealedSecret, secretOwner(userId)) });
  const timestamp = Date.now();
  const delta = totp.validate({ token, timestamp, window: 1 });
  if (delta === null) return false;
  const step = totp.counter({ timestamp }) + delta;
  const unspent = and(eq(twoFactor.userId, userId), lt(twoFactor.lastStep, step));
  return (await db.update(twoFactor).set({ lastStep: step }).where(unspent).returning()).length > 0;
}

function consumeBackupCode(db: Database, holder: Holder, code: string): Promise<boolean> {
  return db.transaction(async (tx) => {
    const matches = and(
      eq(backupCodes.userId, holder.userId),
      eq(backupCodes.codeHash, sha256(`${holder.userId} ${code}`)),
    );
    const isSpent = (await tx.delete(backupCodes).where(matches).returning()).length > 0;
    if (isSpent) await appendEvent(tx, "account.backup_code_used", ownAccount(holder), {});
    return isSpent;
  });
}

/** Takes a code from the authenticator or a backup code, once, or throws. Spaces, dashes and case do not matter. */
export async function consumeCode(platform: Platform, holder: Holder, typed: string): Promise<void> {
  const { userId, address } = holder;
  const code = typed.normalize("NFKC").replace(/[\s-]/g, "").toLowerCase();
  if (/^\d{6}$/.test(code)) {
    if (await platform.limits.guess("code", userId, address, () => consumeTotp(platform, userId, code)))
      return;
    throw invalidField(
      "code",
      "That code is wrong or was used already. Enter the next one that your authenticator shows.",
    );
  }
  // A code of the wrong length is a typo, and does not use up one of the three tries.
  if (code.length !== backupCodeLength)
    throw invalidField("code", "Enter the 6 digits from your authenticator, or a whole backup code.");
  const isBackupCode = (): Promise<boolean> => consumeBackupCode(platform.db, holder, code);
  if (await platform.limits.guess("backupCode", userId, address, isBackupCode)) return;
  throw invalidField("code", "That backup code is wrong or was used already. Try another.");
}

const isOn = "Two-factor is on already. Turn it off first to move to another authenticator.";

export async function twoFactorStatus({ db }: BasicPlatform, actor: Actor): Promise<TwoFactorView> {
  return {
    enabled: await hasTwoFactor(db, actor.userId),
    backup_codes_left: await db.$count(backupCodes, eq(backupCodes.userId, actor.userId)),
  };
}

function enrolmentOf({ config }: BasicPlatform, actor: Actor, secret: string): Enrolment {
  const url = new TOTP({
    issuer: `Keelson ${new URL(config.KEELSON_URL).hostname}`,
    label: actor.email,
    secret,
  }).toString();
  return {
    secret,
    otpauth_url: url,
    qr_code: `data:image/svg+xml;base64,${btoa(renderSVG(url, { border: 3 }))}`,
  };
}

/** The enrolment that is waiting for its first code, so that a typo does not mean scanning again. */
export async function pendingEnrolment(platform: Platform, actor: Actor): Promise<Enrolment | null> {
  authorize(actor, "account");
  const [row] = await platform.db
    .select()
    .from(twoFactor)
    .where(and(eq(twoFactor.userId, actor.userId), isNull(twoFactor.enabledAt)));
  return row
    ? enrolmentOf(platform, actor, platform.keyring.open(row.sealedSecret, secretOwner(actor.userId)))
    : null;
}

export async function beginEnrolment(platform: Platform, actor: Actor, input: unknown): Promise<Enrolment> {
  authorize(actor, "account");
  await confirmTokenHolder(platform, actor, parse(setupSchema, input).current_password);
  const secret = new Secret({ size: 20 }).base32;
  await platform.db.transaction(async (tx) => {
    const fresh = {
      sealedSecret: (await sealerIn(tx, platform.keyring))(secret, secretOwner(actor.userId)),
      lastStep: 0,
    };
    const stored = await tx
      .insert(twoFactor)
      .values({ userId: actor.userId, ...fresh })
      .onConflictDoUpdate({ target: twoFactor.userId, set: fresh, setWhere: isNull(twoFactor.enabledAt) })
      .returning();
    if (stored.length === 0) throw conflict(isOn);
  });
  return enrolmentOf(platform, actor, secret);
}

/** Returns the backup codes. */
export async function enableTwoFactor(platform: Platform, actor: Actor, input: unknown): Promise<string[]> {
  authorize(actor, "account");
  if (await hasTwoFactor(platform.db, actor.userId)) throw conflict(isOn);
  const notBegun = conflict("Two-factor has not been set up. Begin the set-up, then enter a code.");
  if (!(await pendingEnrolment(platform, actor))) throw notBegun;
  await consumeCode(platform, actor, parse(codeSchema, input).code);
  return platform.db.transaction(async (tx) => {
    // If the set-up was restarted meanwhile, it has a new secret that no code has confirmed.
    const isProved = and(
      eq(twoFactor.userId, actor.userId),
      isNull(twoFactor.enabledAt),
      gt(twoFactor.lastStep, 0),
    );
    if ((await tx.update(twoFactor).set({ enabledAt: new Date() }).where(isProved).returning()).length === 0)
      throw notBegun;
    await appendEvent(tx, "account.two_factor_enabled", ownAccount(actor), {});
    return issueBackupCodes(tx, actor.userId);
  });
}

async function confirmCode(platform: Platform, actor: Actor, input: unknown): Promise<void> {
  authorize(actor, "account");
  if (!(await hasTwoFactor(platform.db, actor.userId))) throw conflict("Two-factor is off. Set it up first.");
  await consumeCode(platform, actor, parse(codeSchema, input).code);
}

export async function renewBackupCodes(platform: Platform, actor: Actor, input: unknown): Promise<string[]> {
  await confirmCode(platform, actor, input);
  return platform.db.transaction(async (tx) => {
    await appendEvent(tx, "account.backup_codes_renewed", ownAccount(actor), {});
    return issueBackupCodes(tx, actor.userId);
  });
}

export async function disableTwoFactor(platform: Platform, actor: Actor, input: unknown): Promise<void> {
  await confirmCode(platform, actor, input);
  await platform.db.transaction(async (tx) => {
    await tx.delete(twoFactor).where(eq(twoFactor.userId, actor.userId));
    await appendEvent(tx, "account.two_factor_disabled", ownAccount(actor), {});
  });
}

/** For the administrator's command line. Returns whether it was on. */
export function resetTwoFactor({ db }: BasicPlatform, email: string): Promise<boolean> {
  return db.transaction(async (tx) => {
    const { id } = await requireUserByEmail(tx, email);
    const [removed] = await tx.delete(twoFactor).where(eq(twoFactor.userId, id)).returning();
    if (removed?.enabledAt) await appendEvent(tx, "account.two_factor_disabled", { accountId: id }, {});
    return Boolean(removed?.enabledAt);
  });
}
