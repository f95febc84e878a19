import type { Organisation } from "~/adapters/git-hosts/host";
import { isUserError } from "~/base/errors";
import type { Page } from "~/base/input/paging";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { listOrganisations, listRepositories } from "./browse";
import { accountsOf } from "./linking";
import type { RepositoryView } from "./schemas";
import { accountChoice } from "./tokens";

export interface Picking {
  accounts: { id: string; name: string }[];
  chosen: { account_id?: string; org?: string; q?: string };
  organisations: Organisation[];
  repositories: Page<RepositoryView>;
  /** A host's trouble is shown in the picker, and leaves the rest of the page working. */
  problem: string | null;
}

/** What a page shows to let the user pick a repository, by the filters in its address. */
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
    // The form also sends the organisation of the account that was shown before.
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
