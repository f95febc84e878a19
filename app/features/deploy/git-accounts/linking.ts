import { and, eq } from "drizzle-orm";
import { providerIds, type Access, type Grant, type ProviderId } from "~/adapters/git-hosts/host";
import { gitHosts } from "~/adapters/git-hosts/hosts";
import { conflict, invalidField, isUserError, notFound } from "~/base/errors";
import { isId, newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { lockName, only, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { toStorable } from "~/base/text";
import { authorize, ownAccount, type Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import { tokenLinkSchema, type GitAccountView, type ProviderView } from "./schemas";
import { gitAccounts, type GitAccount } from "./tables";
import { configuredUrl, describeAccount, grantColumns, oauthAppOf, siteAt } from "./tokens";

const maxAccounts = 20;

export function accountView(row: GitAccount): GitAccountView {
  return {
    id: row.id,
    provider: row.provider,
    base_url: row.baseUrl,
    login: row.login,
    method: row.method,
    status: row.deadAt ? "reconnect" : "connected",
    created_at: row.createdAt.toISOString(),
  };
}

export function accountsOf(db: Database, { userId }: Pick<Actor, "userId">): Promise<GitAccount[]> {
  return db.select().from(gitAccounts).where(eq(gitAccounts.userId, userId)).orderBy(gitAccounts.createdAt);
}

export async function listProviders({ config, db }: BasicPlatform, actor: Actor): Promise<ProviderView[]> {
  const accounts = (await accountsOf(db, actor)).map(accountView);
  return providerIds.map((id) => {
    const baseUrl = configuredUrl(config, id);
    const help = gitHosts[id].tokenHelp(baseUrl);
    return {
      id,
      name: gitHosts[id].name,
      base_url: baseUrl,
      self_hosted_name: gitHosts[id].selfHostedName,
      oauth: oauthAppOf(config, id) !== undefined,
      token_url: help.url,
      token_permissions: help.permissions,
      accounts: accounts.filter(({ provider }) => provider === id),
    };
  });
}

/** Linking the same account again replaces its tokens, so the apps that use it keep working. */
export async function storeGrant(
  platform: Platform,
  actor: Actor,
  link: { provider: ProviderId; baseUrl: string } & Omit<Access, "token">,
  grant: Grant,
): Promise<GitAccountView> {
  const client = gitHosts[link.provider].connect(siteAt(platform, link.baseUrl), {
    ...link,
    token: grant.accessToken,
  });
  const user = await client.user();
  const [remoteId, login] = [toStorable(user.id.slice(0, 200)), toStorable(user.login.slice(0, 200))];
  return platform.db.transaction(async (tx) => {
    await lockName(tx, `git accounts of ${actor.userId}`);
    const present = await accountsOf(tx, actor);
    const known = present.find((one) => one.baseUrl === link.baseUrl && one.remoteId === remoteId);
    if (!known && present.length >= maxAccounts)
      throw conflict(`You have linked ${maxAccounts} accounts, which is the limit. Unlink one first.`);
    const id = known?.id ?? newId("git");
    const set = { ...link, login, ...(await grantColumns(tx, platform.keyring, id, grant)) };
    const account = only(
      await tx
        .insert(gitAccounts)
        .values({ id, userId: actor.userId, remoteId, ...set })
        .onConflictDoUpdate({ target: gitAccounts.id, set })
        .returning(),
    );
    await appendEvent(tx, "git_account.linked", ownAccount(actor), { account: describeAccount(account) });
    return accountView(account);
  });
}

export async function linkWithToken(
  platform: Platform,
  actor: Actor,
  input: unknown,
): Promise<GitAccountView> {
  authorize(actor, "account");
  const { provider, token, base_url: given, email = null } = parse(tokenLinkSchema, input);
  const { name, selfHostedName } = gitHosts[provider];
  const baseUrl = given ?? configuredUrl(platform.config, provider);
  if (!selfHostedName && baseUrl !== configuredUrl(platform.config, provider))
    throw invalidField("base_url", `Only ${name}'s own cloud is supported. Leave the address out.`);
  await platform.limits.count("outsideCall", actor.userId);
  const grant = { accessToken: token, refreshToken: null, expiresAt: null };
  return storeGrant(platform, actor, { provider, baseUrl, method: "token", email }, grant).catch(
    (error: unknown) => {
      if (!isUserError(error) || error.code !== "unauthenticated") throw error;
      const also = provider === "bitbucket" ? ", and that the email address is its owner's" : "";
      throw invalidField(
        "token",
        `${new URL(baseUrl).host} refused this token. Check that it is whole and has not expired${also}.`,
      );
    },
  );
}

export async function unlinkAccount({ db }: BasicPlatform, actor: Actor, id: string): Promise<void> {
  authorize(actor, "account");
  await db.transaction(async (tx) => {
    const mine = and(eq(gitAccounts.id, id), eq(gitAccounts.userId, actor.userId));
    const [account] = isId(id) ? await tx.delete(gitAccounts).where(mine).returning() : [];
    if (!account) throw notFound("git account");
    await appendEvent(tx, "git_account.unlinked", ownAccount(actor), { account: describeAccount(account) });
  });
}
