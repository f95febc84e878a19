import { useLoaderData, useLocation } from "@remix-run/react";
import { SearchX } from "lucide-react";
import type { ReactElement } from "react";
import { pageOf } from "~/base/input/paging";
import { appChangeObstacle } from "~/features/apps/apps/access";
import {
  AddAppButton,
  AppActions,
  appRow,
  AppTable,
  NoApps,
} from "~/features/apps/apps/components/app-table";
import { hostOf } from "~/features/apps/apps/hosts";
import { summariseApps, viewApps } from "~/features/apps/apps/queries";
import { ButtonLink } from "~/ui/button";
import { Search } from "~/ui/filters";
import { Obstacle } from "~/ui/form";
import { Card, EmptyState } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { SectionHeader } from "~/ui/sections";
import { Pager } from "~/ui/table";
import { pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Apps");

export const loader = pageLoader(async ({ platform, actor, query: { q = "", status, cursor } }) => {
  const all = await summariseApps(platform, actor);
  const matching = all
    .filter((app) =>
      `${app.name} ${hostOf(platform.config, app)}`.toLowerCase().includes(q.trim().toLowerCase()),
    )
    .filter((app) => !status || status.split(",").includes(app.status));
  const { items, next } = pageOf(matching, cursor);
  const apps = (await viewApps(platform, actor, items)).map(appRow);
  return {
    total: all.length,
    matches: matching.length,
    q,
    apps,
    next,
    obstacle: appChangeObstacle(platform, actor),
  };
});

export default function Apps(): ReactElement {
  const { total, matches, q, apps, next, obstacle } = useLoaderData<typeof loader>();
  const { search } = useLocation();
  const all = total === 1 ? "1 app" : `${total} apps`;
  const actions = (
    <>
      <Search label="Find an app" value={q} />
      <AddAppButton />
    </>
  );
  return (
    <Obstacle.Provider value={obstacle}>
      <SectionHeader
        title="Apps"
        description={matches < total ? `${matches} of ${all}` : all}
        actions={total > 0 && actions}
      />
      {obstacle && <p className="text-xs text-muted">{obstacle}</p>}
      <Card flush>
        {total === 0 && <NoApps />}
        {total > 0 && apps.length === 0 && (
          <EmptyState
            icon={SearchX}
            title="No app matches"
            action={<ButtonLink to={paths.apps}>Show all apps</ButtonLink>}
          >
            The search looks at names and addresses.
          </EmptyState>
        )}
        {apps.length > 0 && (
          <AppTable
            apps={apps}
            actions={(app) => (
              <div className="flex items-start justify-end gap-1.5">
                <AppActions app={app} list={paths.apps + search} />
              </div>
            )}
          />
        )}
        <Pager next={next} inOrder />
      </Card>
    </Obstacle.Provider>
  );
}
