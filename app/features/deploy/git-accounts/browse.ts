import type * as z from "zod";
import type { Organisation } from "~/adapters/git-hosts/host";
import { conflict, invalidField, isUserError, notFound } from "~/base/errors";
import type { Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { accountsOf } from "./linking";
import { accountQuery, branchesQuery, reposQuery, type RepositoryView } from "./schemas";
import type { GitAccount } from "./tables";
import { accountChoice, withClient } from "./tokens";

/** Only the owner of a git account may browse it. */
async function chooseAccount(
  platform: Platform,
  actor: Actor,
  query: z.output<typeof accountQuery>,
): Promise<GitAccount> {
  authorize(actor, "account");
  const [account, another] = (await accountsOf(platform.db, actor)).filter(
    ({ id, provider }) => (query.account_id ?? id) === id && (query.provider ?? provider) === provider,
  );
  if (another)
    throw invalidField(
      "account_id",
      "You have linked several accounts. Name one; /api/providers lists them.",
    );
  if (!account && query.account_id) throw notFound("git account");
  if (!account) throw conflict("You have linked no such git account. Link one on the Git page first.");
  await platform.limits.count("outsideCall", actor.userId);
  return account;
}

export async function listOrganisations(
  platform: Platform,
  actor: Actor,
  query: unknown,
): Promise<Organisation[]> {
  const account = await chooseAccount(platform, actor, parse(accountQuery, query));
  return withClient(platform, account, (client) => client.organisations());
}

export async function listRepositories(
  platform: Platform,
  actor: Actor,
  query: unknown,
): Promise<Page<RepositoryView>> {
  const { org, q, cursor, ...which } = parse(reposQuery, query);
  const account = await chooseAccount(platform, actor, which);
  const search = q?.trim() || undefined;
  const { items, next } = await withClient(platform, account, (client) =>
    client.repositories({ org, search, cursor }),
  );
  return {
    items: items.map((repository) => ({
      full_name: repository.fullName,
      clone_url: repository.cloneUrl,
      default_branch: repository.defaultBranch,
      private: repository.isPrivate,
      account_id: account.id,
    })),
    next,
  };
}

export async function listBranches(
  platform: Platform,
  actor: Actor,
  query: unknown,
): Promise<Page<{ name: string }>> {
  const { repo, cursor, ...which } = parse(branchesQuery, query);
  const { items, next } = await withClient(
    platform,
    await chooseAccount(platform, actor, which),
    async (client) => client.branches(await client.repository(repo), { cursor }),
  );
  return { items: items.map((name) => ({ name })), next };
}

export interface Picking {
  accounts: { id: string; name: string }[];
  chosen: { account_id?: string; org?: string; q?: string };
  organisations: Organisation[];
  repositories: Page<RepositoryView>;
  /** An error from the git host. It is shown in the picker, and the rest of the page keeps working. */
  problem: string | null;
}

/** The data for a page's repository picker, filtered by the page's query string. */
export async function loadPicker(
  platform: Platform,
  actor: Actor,
  query: Record<string, string>,
): Promise<Picking> {
  const accounts = await accountsOf(platform.db, actor);
  const account =
    accounts.find(({ id }) => id === query.account_id) ??
    accounts.find(({ deadAt }) => !deadAt) ??
    accounts[0];
  const picking: Picking = {
    accounts: accounts.map(accountChoice),
    chosen: { account_id: account?.id, q: query.q },
    organisations: [],
    repositories: { items: [], next: null },
    problem: null,
  };
  if (!account) return picking;
  try {
    // A token may be allowed to read repositories and not organisations.
    picking.organisations = await listOrganisations(platform, actor, { account_id: account.id }).catch(
      (error: unknown) => {
        if (isUserError(error) && error.code === "forbidden") return [];
        throw error;
      },
    );
    // After a switch of accounts, the form still sends the previous account's organisation.
    picking.chosen.org = picking.organisations.find(({ slug }) => slug === query.org)?.slug;
    picking.repositories = await listRepositories(platform, actor, {
      ...picking.chosen,
      cursor: query.cursor,
    });
  } catch (error) {
    if (!isUserError(error)) throw error;
    picking.problem = error.message;
  }
  return picking;
}
