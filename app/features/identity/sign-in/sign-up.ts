import { forbidden } from "~/base/errors";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { networkOf } from "~/base/state/rate-limits";
import type { BasicPlatform, Platform } from "~/features/platform";
import { newAccountSchema } from "../accounts/schemas";
import type { User } from "../accounts/tables";
import { hasAdministrator, hashPassword, insertUser } from "../accounts/users";
import { deadInvitation, findOffer, consumeInvitation } from "../workspaces/invitations";

export const signUpIsClosed =
  "New accounts need an invitation here. Ask the administrator, or a member of your team, for a link.";

export async function isSignUpOpen({ config, db }: BasicPlatform): Promise<boolean> {
  return config.KEELSON_SIGNUP === "open" && (await hasAdministrator(db));
}

export async function checkMaySignUp(platform: Platform, invitation: string | undefined): Promise<void> {
  const offer = invitation ? await findOffer(platform.db, invitation) : undefined;
  if (invitation && !offer) throw forbidden(deadInvitation);
  if (offer && !offer.isFromAdministrator && platform.config.KEELSON_SIGNUP === "admin") {
    throw forbidden(
      "Only an administrator's invitation creates an account here. Ask for one, then open this link again.",
    );
  }
  if (!invitation && !(await isSignUpOpen(platform))) throw forbidden(signUpIsClosed);
}

/** Call `checkMaySignUp` first. `also` runs in the transaction that creates the account. Returns the user's id. */
export async function register(
  { db, limits }: Platform,
  account: Pick<User, "email" | "passwordHash" | "name">,
  { invitation, address }: { invitation: string | undefined; address: string | null },
  also?: (tx: Database, userId: string) => Promise<void>,
): Promise<string> {
  await limits.count("signUp", networkOf(address));
  return db.transaction(async (tx) => {
    const { id } = await insertUser(tx, { ...account, isAdmin: false }, address);
    if (invitation) await consumeInvitation(tx, invitation, { userId: id, address });
    await also?.(tx, id);
    return id;
  });
}

export async function signUpWithPassword(
  platform: Platform,
  input: unknown,
  invitation: string | undefined,
  address: string | null,
): Promise<string> {
  await checkMaySignUp(platform, invitation);
  const { email, password } = parse(newAccountSchema, input);
  return register(
    platform,
    { email, name: null, passwordHash: await hashPassword(password) },
    { invitation, address },
  );
}
