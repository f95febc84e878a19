import { and, eq, type SQL } from "drizzle-orm";
import * as z from "zod";
import {
  providerNames,
  signInProviders,
  type Provider,
  type ProviderAccount,
} from "~/adapters/sign-in-providers";
import { conflict, forbidden, notFound } from "~/base/errors";
import { model } from "~/base/input/fields";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { toStorable } from "~/base/text";
import type { BasicPlatform, Platform } from "~/features/platform";
import { authorize, ownAccount, type Actor } from "../accounts/actor";
import { emailField } from "../accounts/schemas";
import { identities } from "../accounts/tables";
import { findUserByEmail, lockAccounts, readUser } from "../accounts/users";
import { checkMaySignUp, register } from "./admission";

export const identitySchema = model("Identity", {
  provider: z.string(),
  name: z.string(),
  linked: z.boolean(),
  label: z.string().nullable(),
});

export type IdentityView = z.output<typeof identitySchema>;

function shortText(text: string | null): string | null {
  return toStorable(text?.replace(/\p{Control}/gu, " ").slice(0, 100) ?? "") || null;
}

async function holderOf(
  db: Database,
  provider: Provider,
  { subject }: ProviderAccount,
): Promise<string | undefined> {
  const isLinked = and(eq(identities.provider, provider.id), eq(identities.subject, subject));
  return (await db.select().from(identities).where(isLinked))[0]?.userId;
}

function ofUser(userId: string, provider: string): SQL | undefined {
  return and(eq(identities.userId, userId), eq(identities.provider, provider));
}

async function insertIdentity(
  tx: Database,
  by: Pick<Actor, "userId" | "address">,
  provider: Provider,
  account: ProviderAccount,
): Promise<void> {
  await lockAccounts(tx);
  const holder = await holderOf(tx, provider, account);
  if (holder === by.userId) return;
  if (holder)
    throw conflict(`That ${provider.name} account signs in to another account here. Unlink it there first.`);
  if ((await tx.$count(identities, ofUser(by.userId, provider.id))) > 0)
    throw conflict(`Another ${provider.name} account is linked already. Unlink it first.`);
  await tx.insert(identities).values({
    provider: provider.id,
    subject: account.subject,
    userId: by.userId,
    label: shortText(account.email ?? account.name),
  });
  await appendEvent(tx, "account.identity_linked", ownAccount(by), { provider: provider.name });
}

/** Finds this provider account's user, or creates one if sign-up is allowed. It never matches by email address. */
export async function userOfIdentity(
  platform: Platform,
  provider: Provider,
  account: ProviderAccount,
  arrival: { invitation: string | undefined; address: string | null },
): Promise<string> {
  const holder = await holderOf(platform.db, provider, account);
  if (holder) return holder;
  const { data: email } = emailField.safeParse(account.email);
  if (email && (await findUserByEmail(platform.db, email))) {
    throw conflict(
      `An account with the address ${email} exists, but ${provider.name} is not linked to it. Sign in the usual way, then link ${provider.name} in Settings.`,
    );
  }
  await checkMaySignUp(platform, arrival.invitation);
  if (!email)
    throw forbidden(
      `${provider.name} has no verified email address for you. Verify one there, then try again.`,
    );
  return register(
    platform,
    { email, name: shortText(account.name), passwordHash: null },
    arrival,
    (tx, userId) => insertIdentity(tx, { userId, address: arrival.address }, provider, account),
  );
}

export async function linkIdentity(
  { db }: BasicPlatform,
  actor: Actor,
  provider: Provider,
  account: ProviderAccount,
): Promise<void> {
  authorize(actor, "browser");
  await db.transaction((tx) => insertIdentity(tx, actor, provider, account));
}

/** The configured providers, and any that are still linked. */
export async function listIdentities({ config, db }: BasicPlatform, actor: Actor): Promise<IdentityView[]> {
  const linked = await db.select().from(identities).where(eq(identities.userId, actor.userId));
  const configured = signInProviders(config).map(({ id }): string => id);
  return Object.entries(providerNames).flatMap(([provider, name]) => {
    const row = linked.find((one) => one.provider === provider);
    return row || configured.includes(provider)
      ? [{ provider, name, linked: Boolean(row), label: row?.label ?? null }]
      : [];
  });
}

export async function unlinkIdentity(
  { config, db }: BasicPlatform,
  actor: Actor,
  providerId: string,
): Promise<void> {
  authorize(actor, "account");
  await db.transaction(async (tx) => {
    await lockAccounts(tx);
    const linked = (await listIdentities({ config, db: tx }, actor)).filter((one) => one.linked);
    const identity = linked.find(({ provider }) => provider === providerId);
    if (!identity) throw notFound("linked account");
    const hasOther = signInProviders(config).some(
      ({ id }) => id !== providerId && linked.some(({ provider }) => provider === id),
    );
    if (!hasOther && !(await readUser(tx, actor.userId)).passwordHash)
      throw conflict("This is your only way to sign in. Set a password first.");
    await tx.delete(identities).where(ofUser(actor.userId, providerId));
    await appendEvent(tx, "account.identity_unlinked", ownAccount(actor), { provider: identity.name });
  });
}
