import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { findApp } from "~/features/apps/apps/access";
import { tabTitle, useApp } from "~/features/apps/apps/components/current-app";
import { updateApp } from "~/features/apps/apps/configure";
import { loadPicker } from "~/features/deploy/git-accounts/browse";
import { RepositoryPicker } from "~/features/deploy/git-accounts/components/repository-picker";
import { ActionButton } from "~/ui/form";
import { paths } from "~/ui/paths";
import { pageAction, pageLoader } from "~/web/pages";

export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta = tabTitle("Repository");

export const loader = pageLoader(async ({ platform, actor, id, query }) => {
  await findApp(platform.db, actor, id);
  return loadPicker(platform, actor, query);
});

export const action = pageAction({
  async connect({ platform, actor, id, form: { repo_url, git_account_id } }) {
    const { repoUrl } = await findApp(platform.db, actor, id);
    await updateApp(platform, actor, id, {
      repo_url,
      git_account_id,
      image: null,
      ...(repo_url !== repoUrl && { branch: null }),
    });
    return redirect(paths.app(id, "settings"));
  },
});

export default function ConnectRepository(): ReactElement {
  const app = useApp();
  return (
    <>
      <p className="text-muted">
        Connect {app.name} to another repository. It keeps its address and variables, and runs as it is until
        the next deploy.
      </p>
      <RepositoryPicker
        picking={useLoaderData<typeof loader>()}
        choose={({ full_name, clone_url, account_id }) => (
          <ActionButton
            intent="connect"
            about={{ repo_url: clone_url, git_account_id: account_id }}
            label={`Connect ${full_name}`}
            small
          >
            Connect
          </ActionButton>
        )}
      />
    </>
  );
}
