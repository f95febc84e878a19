import { and, eq, isNotNull, lt, sql } from "drizzle-orm";
import { TOTP } from "otpauth";
import { sha256 } from "~/base/crypto";
import { invalidField } from "~/base/errors";
import { randomLetters } from "~/base/ids";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import type { SealedColumn } from "~/base/state/sealing";
import type { Platform } from "~/features/platform";
import { ownAccount, type Actor } from "../accounts/actor";
import { backupCodes, twoFactor } from "./tables";

type Holder = Pick<Actor, "userId" | "address">;

/** 80 bits is too many to brute-force from a stolen hash, so a fast hash is enough. */
const backupCodeLength = 16;

export function secretOwner(userId: string): string {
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
export async function issueBackupCodes(tx: Database, userId: string): Promise<string[]> {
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
  if (
    await platform.limits.guess("backupCode", userId, address, () =>
      consumeBackupCode(platform.db, holder, code),
    )
  )
    return;
  throw invalidField("code", "That backup code is wrong or was used already. Try another.");
}
