import { and, eq } from "drizzle-orm";
import { gitHosts } from "~/adapters/git-hosts/hosts";
import { comparable, fullNameAt, isWithin, readSshAddress, webAddressOf } from "~/adapters/git/address";
import { GitMirror } from "~/adapters/git/mirror";
import { anonymously, type Route, type Routes } from "~/adapters/git/route";
import { isUserError } from "~/base/errors";
import type { Database } from "~/base/state/database";
import type { App } from "~/features/apps/apps/tables";
import { memberships } from "~/features/identity/accounts/tables";
import type { Platform } from "~/features/platform";
import { credentialsOf, secretOf } from "../credentials/store";
import type { Credential } from "../credentials/tables";
import { gitAccounts, type GitAccount } from "../git-accounts/tables";
import { describeAccount, withAccess, withClient } from "../git-accounts/tokens";

export type SourceOwner = Pick<App, "workspaceId" | "gitAccountId">;

/** An account serves a workspace's apps only while its owner is a member there. */
export async function accountFor(
  db: Database,
  { workspaceId, gitAccountId }: SourceOwner,
): Promise<GitAccount | undefined> {
  if (!gitAccountId) return undefined;
  const [found] = await db
    .select({ account: gitAccounts })
    .from(gitAccounts)
    .innerJoin(
      memberships,
      and(eq(memberships.userId, gitAccounts.userId), eq(memberships.workspaceId, workspaceId)),
    )
    .where(eq(gitAccounts.id, gitAccountId));
  return found?.account;
}

function throughCredential({ keyring }: Platform, address: string, credential: Credential): Route {
  const secret = secretOf(keyring, credential);
  if (credential.kind === "ssh_key") {
    const advice =
      "The host refused the deploy key, or has no such repository. Copy the key from the Git page into the repository's deploy keys.";
    return { address, ssh: { privateKey: secret, hostKeys: credential.hostKeys }, advice };
  }
  const advice = `The host refused the password for ${credential.address}, or has no such repository. Check both on the Git page.`;
  return { address, login: { username: credential.username ?? "", password: secret }, advice };
}

async function throughAccount(
  platform: Platform,
  address: string,
  account: GitAccount,
  isDoubted = false,
): Promise<Route> {
  try {
    // Git cannot tell an invalid token from a missing permission, but the API can.
    if (isDoubted) await withClient(platform, account, (client) => client.user());
    return await withAccess(platform, account, async (access) => ({
      address,
      login: { username: gitHosts[account.provider].gitUsername(access), password: access.token },
      advice: `The account ${describeAccount(account)} cannot read this repository, or it does not exist. Check the address and the account's rights.`,
      reconsider: () => throughAccount(platform, address, account, true),
    }));
  } catch (error) {
    if (!isUserError(error)) throw error;
    // A public repository needs no token.
    return { address, advice: error.message };
  }
}

/** The workspace's credential with the longest matching address comes first, and then the app's account. */
export function gitAccessFor(platform: Platform, owner: SourceOwner): Routes {
  return async (address) => {
    const [saved, account] = await Promise.all([
      credentialsOf(platform.db, owner.workspaceId),
      accountFor(platform.db, owner),
    ]);
    const ssh = readSshAddress(address);
    const web = ssh ? webAddressOf(ssh, account?.baseUrl) : address;
    const longestFirst = saved
      .filter(({ kind }) => kind !== "registry")
      .sort((one, other) => comparable(other.address).length - comparable(one.address).length);
    for (const candidate of [address, web]) {
      const credential = longestFirst.find((one) => isWithin(one.address, candidate));
      if (credential) return throughCredential(platform, candidate, credential);
    }
    if (account && fullNameAt(account.baseUrl, web)) return throughAccount(platform, web, account);
    if (account || !owner.gitAccountId) return anonymously(address);
    const advice =
      "The app's git account belongs to someone who has left this workspace. Choose your own in the app's settings.";
    return { ...(await anonymously(address)), advice };
  };
}

export function mirrorIn(
  platform: Platform,
  folder: string,
  owner: SourceOwner,
  signal: AbortSignal,
): GitMirror {
  return new GitMirror(folder, { guard: platform.guard, routes: gitAccessFor(platform, owner), signal });
}
