import { databaseUrl } from "~/adapters/postgres/access";
import { loadConfig } from "~/base/config";
import { connect, databaseOn } from "~/base/database";
import { failure, isUserError, messageOf } from "~/base/errors";
import { provisionUser } from "~/features/accounts/onboarding";
import type { Store } from "~/features/platform";

async function withStore<T>(work: (store: Store) => Promise<T>): Promise<T> {
  const config = loadConfig();
  const connection = connect(await databaseUrl(config), { max: 1 });
  try {
    return await work({ config, db: databaseOn(connection) });
  } catch (error) {
    if (isUserError(error)) throw error;
    throw failure(
      `The database cannot be used (${messageOf(error)}). Run this while Keelson runs, with the same settings.`,
    );
  } finally {
    await connection.end({ timeout: 1 });
  }
}

export async function createUser(email: string, options: { admin?: boolean }): Promise<void> {
  const user = await withStore((store) => provisionUser(store, { email, isAdmin: options.admin ?? false }));
  console.log(user.isNew ? `Created ${user.email}.` : `${user.email} exists already.`);
  if (user.passwordLink)
    console.log(`To sign in to the dashboard, choose a password within a day at:\n${user.passwordLink}`);
  console.log(`A new API token, shown only this once:\n${user.token}`);
}
