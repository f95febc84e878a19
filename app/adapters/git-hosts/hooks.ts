import type * as z from "zod";
import { forbidden, isUserError } from "~/base/errors";
import type { Api } from "./api";
import type { Hook, HostClient, RepositoryRef } from "./host";
import type { Lists } from "./lists";

interface HookRules {
  pathOf(repository: RepositoryRef): string;
  row: z.ZodType<{ id: string; url?: string | null }>;
  body(hook: Hook): object;
  /** Set if the host refuses two hooks with the same address. Otherwise a new hook replaces the old one. */
  editsInPlace?: boolean;
}

function isNotFound(error: unknown): boolean {
  return isUserError(error) && error.code === "not_found";
}

export function hookMethods(
  api: Api,
  lists: Lists,
  rules: HookRules,
): Pick<HostClient, "putHook" | "removeHook"> {
  async function pathsOfHooks(repository: RepositoryRef, url: string): Promise<string[]> {
    const path = `${rules.pathOf(repository)}/hooks`;
    const hooks = await lists.all({ path, item: rules.row }).catch(async (error: unknown) => {
      if (!isNotFound(error)) throw error;
      // GitHub hides the hooks of a repository that the account can see but not administer.
      await api.call("GET", rules.pathOf(repository));
      throw forbidden(
        `${api.peer.name} does not let this account manage the webhooks of ${repository.fullName}. Ask an administrator of the repository.`,
      );
    });
    return hooks.filter((hook) => hook.url === url).map(({ id }) => `${path}/${api.segment(id)}`);
  }

  async function remove(paths: string[]): Promise<void> {
    for (const path of paths) {
      await api.call("DELETE", path).catch((error: unknown) => {
        if (!isNotFound(error)) throw error;
      });
    }
  }

  return {
    async putHook(repository, hook) {
      const old = await pathsOfHooks(repository, hook.url);
      const writer = api.hiding(hook.secret);
      if (rules.editsInPlace && old[0]) {
        await remove(old.slice(1));
        await writer.call("PATCH", old[0], rules.body(hook));
      } else {
        // Create the new hook first, so that a failure between the two steps never leaves the repository without one.
        await writer.call("POST", `${rules.pathOf(repository)}/hooks`, rules.body(hook));
        await remove(old);
      }
    },
    removeHook: async (repository, url) => remove(await pathsOfHooks(repository, url)),
  };
}
