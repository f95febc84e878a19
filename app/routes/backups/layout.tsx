import { Outlet, useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { appChangeObstacle } from "~/features/apps/apps/access";
import { Obstacle } from "~/ui/form";
import { PageHeader, Tabs } from "~/ui/page";
import { paths } from "~/ui/paths";
import { pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const loader = pageLoader(async ({ platform, actor }) => ({
  obstacle: appChangeObstacle(platform, actor),
}));

const tabs = [
  { to: paths.backups, name: "Overview", end: true },
  { to: paths.history, name: "History" },
  { to: paths.schedules, name: "Schedules" },
  { to: paths.destinations, name: "Destinations" },
];

export default function Backups(): ReactElement {
  const { obstacle } = useLoaderData<typeof loader>();
  return (
    <Obstacle.Provider value={obstacle}>
      <PageHeader title="Backups" description={obstacle ?? "A backup is proven by restoring it."} />
      <Tabs label="Backups" tabs={tabs} />
      <Outlet />
    </Obstacle.Provider>
  );
}
