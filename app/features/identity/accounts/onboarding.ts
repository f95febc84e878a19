import { eq } from "drizzle-orm";
import { forbidden, invalidField } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { updateRow } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import type { BasicPlatform } from "~/features/platform";
import { deadLinkMessages, issueLink, consumeLink } from "./links";
import { emailSchema, newAccountSchema } from "./schemas";
import { oneTimeLinks, plans, users } from "./tables";
import { insertToken } from "./tokens";
import {
  findUserByEmail,
  hasAdministrator,
  hashPassword,
  insertUser,
  lockAccounts,
  personalWorkspaceId,
} from "./users";

/** A new link that creates the administrator, or undefined once there is one. */
export async function issueSetupLink(store: BasicPlatform): Promise<string | undefined> {
  return (await hasAdministrator(store.db)) ? undefined : issueLink(store, "setup", null);
}

/** Returns the new user's id. */
export function completeSetup(
  { db }: BasicPlatform,
  secret: string,
  input: unknown,
  address: string | null,
): Promise<string> {
  return db.transaction(async (tx) => {
    await lockAccounts(tx);
    await consumeLink(tx, "setup", secret);
    if (await hasAdministrator(tx)) throw forbidden(deadLinkMessages.setup);
    const { email, password } = parse(newAccountSchema, input);
    await tx.delete(oneTimeLinks).where(eq(oneTimeLinks.purpose, "setup"));
    return (
      await insertUser(tx, { email, passwordHash: await hashPassword(password), isAdmin: true }, address)
    ).id;
  });
}

export interface ProvisionedUser {
  email: string;
  isNew: boolean;
  /** Present while the user has no password. */
  passwordLink: string | undefined;
  token: string;
}

/** For the administrator's command line. It takes no actor, because whoever can run it controls the database. */
export function provisionUser(
  { config, db }: BasicPlatform,
  input: { email: string; isAdmin: boolean; planId?: string },
): Promise<ProvisionedUser> {
  const { email } = parse(emailSchema, input);
  return db.transaction(async (tx) => {
    await lockAccounts(tx);
    const existing = await findUserByEmail(tx, email);
    const user =
      existing ?? (await insertUser(tx, { email, passwordHash: null, isAdmin: input.isAdmin }, null));
    const isPromoted = input.isAdmin && !user.isAdmin;
    const planId = input.planId ?? (isPromoted ? "unlimited" : user.planId);
    const known = await tx.select().from(plans);
    const plan = known.find(({ id }) => id === planId);
    if (!plan)
      throw invalidField(
        "--plan",
        `There is no plan "${planId}". Choose from ${known.map(({ id }) => id).join(", ")}.`,
      );
    await updateRow(tx, users, user.id, { isAdmin: user.isAdmin || isPromoted, planId });
    if (isPromoted)
      await appendEvent(tx, "account.admin_changed", { accountId: user.id }, { email, is_admin: true });
    if (planId !== user.planId)
      await appendEvent(tx, "plan.changed", { accountId: user.id }, { email, plan: plan.name });
    const owner = { userId: user.id, workspaceId: await personalWorkspaceId(tx, user.id), address: null };
    return {
      email,
      isNew: !existing,
      passwordLink: user.passwordHash ? undefined : await issueLink({ config, db: tx }, "password", user.id),
      token: (await insertToken(tx, owner, { name: "Command line", readOnly: false, expiresAt: null })).token,
    };
  });
}
