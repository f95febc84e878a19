import type { MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import { SearchX } from "lucide-react";
import type { ReactElement } from "react";
import { AddAppButton, appRow, AppTable, NoApps } from "~/features/lifecycle/components/app-table";
import { allApps } from "~/features/lifecycle/queries";
import { ButtonLink } from "~/ui/button";
import { Card, EmptyState, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { Search } from "~/ui/search";
import { pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta: MetaFunction = () => titled("Apps");

export const loader = pageLoader(async ({ platform, actor, query: { q = "", status } }) => {
  const all = await allApps(platform, actor);
  const apps = all
    .filter((app) => `${app.name} ${app.host}`.toLowerCase().includes(q.trim().toLowerCase()))
    .filter((app) => !status || status.split(",").includes(app.status))
    .sort((a, b) => a.name.localeCompare(b.name, "en"));
  return { total: all.length, q, apps: apps.map(appRow) };
});

export default function Apps(): ReactElement {
  const { total, q, apps } = useLoaderData<typeof loader>();
  const all = total === 1 ? "1 app" : `${total} apps`;
  const actions = (
    <>
      <Search label="Find an app" value={q} />
      <AddAppButton />
    </>
  );
  return (
    <>
      <PageHeader
        title="Apps"
        description={total > 0 && (apps.length < total ? `${apps.length} of ${all}` : all)}
        actions={total > 0 && actions}
      />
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
        {apps.length > 0 && <AppTable apps={apps} />}
      </Card>
    </>
  );
}
