import type { Cookie } from "@remix-run/node";
import { and, eq } from "drizzle-orm";
import {
  providerIds,
  type Access,
  type Grant,
  type OAuthApp,
  type ProviderId,
} from "~/adapters/git-hosts/host";
import { gitHosts } from "~/adapters/git-hosts/hosts";
import { randomToken, secretsMatch } from "~/base/crypto";
import { conflict, failure, forbidden, invalidField, isUserError, notFound, UserError } from "~/base/errors";
import { isId, newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { lockName, only, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { toStorable } from "~/base/text";
import { second } from "~/base/time";
import { authorize, ownAccount, type Actor } from "~/features/identity/accounts/actor";
import { readCookie, siteCookie } from "~/features/identity/accounts/identify";
import type { BasicPlatform, Platform } from "~/features/platform";
import { tokenLinkSchema, type GitAccountView, type ProviderView } from "./schemas";
import { gitAccounts, type GitAccount } from "./tables";
import { configuredUrl, describeAccount, grantColumns, isProviderId, oauthAppOf, siteAt } from "./tokens";

const maxAccounts = 20;

function accountView(row: GitAccount): GitAccountView {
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
async function storeGrant(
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

const lifetimeSeconds = 600;

/** GitHub has one callback address for signing in and for linking repositories, so the state says which this is. */
export const statePrefix = "git.";

interface Pending {
  state: string;
  codeVerifier: string;
  sessionId: string;
  expires: number;
}

export function linkCookie({ config }: Platform): Cookie {
  return siteCookie(config, "git_oauth", { maxAge: lifetimeSeconds });
}

function findApp({ config }: Platform, provider: string | undefined): [ProviderId, OAuthApp] {
  const app = isProviderId(provider) && oauthAppOf(config, provider);
  if (app) return [provider, app];
  throw new UserError(
    "not_found",
    "The administrator has not set up OAuth for that host. Paste a token on the Git page instead.",
  );
}

export async function beginLinking(
  platform: Platform,
  actor: Actor,
  id: string | undefined,
): Promise<{ url: string; cookie: string }> {
  authorize(actor, "browser");
  const [provider, app] = findApp(platform, id);
  const pending: Pending = {
    state: statePrefix + randomToken(),
    codeVerifier: randomToken(),
    sessionId: actor.credential.id,
    expires: Date.now() + lifetimeSeconds * second,
  };
  return {
    url: gitHosts[provider].authorizeUrl(configuredUrl(platform.config, provider), app, pending),
    cookie: await linkCookie(platform).serialize(
      platform.keyring.seal(JSON.stringify(pending), `git oauth ${provider}`),
    ),
  };
}

async function readPending(
  platform: Platform,
  provider: ProviderId,
  request: Request,
): Promise<Pending | undefined> {
  const sealed = await readCookie(linkCookie(platform), request);
  try {
    return JSON.parse(platform.keyring.open(sealed, `git oauth ${provider}`)) as Pending;
  } catch {
    return undefined;
  }
}

export async function finishLinking(
  platform: Platform,
  actor: Actor | undefined,
  id: string | undefined,
  request: Request,
): Promise<void> {
  const [provider, app] = findApp(platform, id);
  const { state = "", code, error } = Object.fromEntries(new URL(request.url).searchParams);
  const pending = await readPending(platform, provider, request);
  if (
    !actor ||
    pending?.sessionId !== actor.credential.id ||
    !secretsMatch(state, pending.state) ||
    pending.expires < Date.now()
  )
    throw forbidden(
      "This link has expired, or was begun in another browser. Begin it again on the Git page.",
    );
  const host = gitHosts[provider];
  if (error || !code)
    throw forbidden(`${host.name} did not grant access, or you cancelled. Nothing has changed.`);
  const baseUrl = configuredUrl(platform.config, provider);
  try {
    const grant = await host.exchangeCode(siteAt(platform, baseUrl), app, {
      code,
      codeVerifier: pending.codeVerifier,
    });
    await storeGrant(platform, actor, { provider, baseUrl, method: "oauth", email: null }, grant);
  } catch (refusal) {
    if (!isUserError(refusal) || refusal.code !== "unauthenticated") throw refusal;
    throw failure(
      `${host.name} refused to finish the link. Begin it again; if this repeats, the administrator should check the OAuth app's secret.`,
    );
  }
}
