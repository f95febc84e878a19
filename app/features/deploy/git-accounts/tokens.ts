import { and, eq, isNull, lt, sql } from "drizzle-orm";
import {
  providerIds,
  type Access,
  type Grant,
  type HostClient,
  type OAuthApp,
  type ProviderId,
  type Site,
} from "~/adapters/git-hosts/host";
import { gitHosts } from "~/adapters/git-hosts/hosts";
import { guardedFetch } from "~/adapters/guarded-fetch";
import type { Keyring } from "~/base/crypto";
import { conflict, isUserError, type UserError } from "~/base/errors";
import type { Config } from "~/base/settings/config";
import { updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { sealerIn, type SealedColumn } from "~/base/state/sealing";
import { ago, day, minute } from "~/base/time";
import { eachChoreItem } from "~/features/isolation";
import type { Platform } from "~/features/platform";
import { gitAccounts, type GitAccount } from "./tables";

export function isProviderId(id: string | undefined): id is ProviderId {
  return providerIds.includes(id as ProviderId);
}

/** The address that the administrator has configured for a provider: its public host, or a self-hosted one. */
export function configuredUrl(config: Config, provider: ProviderId): string {
  return config[`KEELSON_${provider.toUpperCase() as Uppercase<ProviderId>}_URL`];
}

export function oauthAppOf(config: Config, provider: ProviderId): OAuthApp | undefined {
  const prefix = `KEELSON_${provider.toUpperCase() as Uppercase<ProviderId>}` as const;
  const [clientId, clientSecret] = [config[`${prefix}_CLIENT_ID`], config[`${prefix}_CLIENT_SECRET`]];
  const redirectUri = `${config.KEELSON_URL}/oauth/${provider}/callback`;
  return clientId && clientSecret ? { clientId, clientSecret, redirectUri } : undefined;
}

export function siteAt({ guard }: Platform, baseUrl: string): Site {
  return { baseUrl, fetch: guardedFetch(guard) };
}

type Tokens = Omit<Grant, "expiresAt">;

export const sealedGitTokens: SealedColumn = {
  column: gitAccounts.sealedTokens,
  owner: sql`'git account ' || ${gitAccounts.id}`,
};

function tokensOf(keyring: Keyring, account: GitAccount): Tokens {
  return JSON.parse(keyring.open(account.sealedTokens, `git account ${account.id}`)) as Tokens;
}

export async function grantColumns(
  tx: Database,
  keyring: Keyring,
  id: string,
  { expiresAt, ...tokens }: Grant,
): Promise<Pick<GitAccount, "sealedTokens" | "refreshAt" | "deadAt">> {
  const seal = await sealerIn(tx, keyring);
  const margin = Math.min(10 * minute, (Number(expiresAt) - Date.now()) / 2);
  return {
    sealedTokens: seal(JSON.stringify(tokens), `git account ${id}`),
    refreshAt: expiresAt && tokens.refreshToken ? new Date(Number(expiresAt) - margin) : null,
    deadAt: null,
  };
}

export function describeAccount({ login, baseUrl }: GitAccount): string {
  return `${login} at ${new URL(baseUrl).host}`;
}

/** An account as an option in a select box. */
export function accountChoice(account: GitAccount): { id: string; name: string } {
  return {
    id: account.id,
    name: describeAccount(account) + (account.deadAt ? " (must be reconnected)" : ""),
  };
}

// Not a 401, which would tell an API client that its Keelson token is invalid.
function mustReconnect(account: GitAccount): UserError {
  return conflict(
    `The host no longer accepts the token of ${describeAccount(account)}. Please reconnect it on the Git page.`,
  );
}

const isDeadToken = (error: unknown): boolean => isUserError(error) && error.code === "unauthenticated";

async function refreshed(platform: Platform, account: GitAccount): Promise<Grant | undefined> {
  const { provider, baseUrl } = account;
  const { refreshToken } = tokensOf(platform.keyring, account);
  const app = oauthAppOf(platform.config, provider);
  // The OAuth app's secret is sent only to the host that issued it.
  if (!refreshToken || !app || configuredUrl(platform.config, provider) !== baseUrl) return undefined;
  return gitHosts[provider].refresh(siteAt(platform, baseUrl), app, refreshToken).catch((error: unknown) => {
    if (isDeadToken(error)) return undefined;
    throw error;
  });
}

/** A refresh token works once, so the row stays locked from reading it until its successor is stored. */
function renewLocked(platform: Platform, stale: GitAccount, mayRefresh: boolean): Promise<GitAccount> {
  return platform.db.transaction(async (tx) => {
    const [account] = await tx
      .select()
      .from(gitAccounts)
      .where(eq(gitAccounts.id, stale.id))
      .for("no key update");
    if (!account) return { ...stale, deadAt: new Date() };
    const [before, now] = [stale, account].map((row) => tokensOf(platform.keyring, row).accessToken);
    if (account.deadAt || before !== now) return account;
    const grant = mayRefresh ? await refreshed(platform, account) : undefined;
    const changes = grant
      ? await grantColumns(tx, platform.keyring, account.id, grant)
      : { deadAt: new Date() };
    await updateRow(tx, gitAccounts, account.id, changes);
    if (!grant)
      await appendEvent(
        tx,
        "git_account.expired",
        { accountId: account.userId },
        { account: describeAccount(account) },
      );
    return { ...account, ...changes };
  });
}

/** Callers in this process share one renewal, so that they do not each hold a connection while awaiting the lock. */
const renewals = new Map<string, Promise<GitAccount>>();

function renew(platform: Platform, stale: GitAccount, mayRefresh = true): Promise<GitAccount> {
  const renewal =
    renewals.get(stale.id) ??
    renewLocked(platform, stale, mayRefresh).finally(() => renewals.delete(stale.id));
  renewals.set(stale.id, renewal);
  return renewal;
}

/** Runs `work` with a token that is fresh, and once more with a renewed one if the host refuses it. */
export async function withAccess<T>(
  platform: Platform,
  { id, ...known }: GitAccount,
  work: (access: Access) => Promise<T>,
): Promise<T> {
  let [account = { id, ...known, deadAt: new Date() }] = await platform.db
    .select()
    .from(gitAccounts)
    .where(eq(gitAccounts.id, id));
  if (!account.deadAt && account.refreshAt && account.refreshAt < new Date())
    account = await renew(platform, account);
  for (let refusals = 0; !account.deadAt; refusals++) {
    const { method, email } = account;
    try {
      return await work({ token: tokensOf(platform.keyring, account).accessToken, method, email });
    } catch (error) {
      if (!isDeadToken(error)) throw error;
      account = await renew(platform, account, refusals === 0);
    }
  }
  throw mustReconnect(account);
}

export function withClient<T>(
  platform: Platform,
  account: GitAccount,
  work: (client: HostClient) => Promise<T>,
): Promise<T> {
  const site = siteAt(platform, account.baseUrl);
  return withAccess(platform, account, (access) => work(gitHosts[account.provider].connect(site, access)));
}

/** An unused refresh token expires, at Forgejo after a month. */
export async function refreshIdleAccounts(platform: Platform): Promise<void> {
  const isIdle = and(isNull(gitAccounts.deadAt), lt(gitAccounts.refreshAt, ago(7 * day)));
  const idle = await platform.db.select().from(gitAccounts).where(isIdle);
  await eachChoreItem(platform, "Refreshing a git host's token", idle, renew);
}
