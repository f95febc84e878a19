import { useLoaderData, useSearchParams } from "@remix-run/react";
import { BellRing } from "lucide-react";
import type { ReactElement } from "react";
import { appNames } from "~/features/apps/apps/queries";
import { obstacle } from "~/features/identity/accounts/actor";
import { AlertTable, Unheard } from "~/features/monitoring/alerts/components/alert-table";
import { alertKinds, alertStatuses, kinds, ruleKinds } from "~/features/monitoring/alerts/kinds";
import { changeAlert, listAlerts } from "~/features/monitoring/alerts/manage";
import { getAlertAudience } from "~/features/monitoring/notifications/manage";
import { Figure } from "~/ui/figure";
import { Filters } from "~/ui/filters";
import { Obstacle } from "~/ui/form";
import { Card, EmptyState } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { SectionHeader } from "~/ui/sections";
import { Pager } from "~/ui/table";
import { withDestinations } from "~/web/alert-links";
import { filled, pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Alerts");

const statusNames = { open: "Open", acknowledged: "Acknowledged", resolved: "Resolved" };

export const loader = pageLoader(async ({ platform, actor, query }) => {
  const [page, apps, { warning }] = await Promise.all([
    listAlerts(platform, actor, { ...filled(query), limit: 50 }),
    appNames(platform, actor),
    getAlertAudience(platform, actor),
  ]);
  const statuses = alertStatuses.map((id) => ({ id, name: statusNames[id] }));
  const shownKinds = actor.isAdmin ? alertKinds : ruleKinds;
  const filters = [
    { name: "status", label: "Status", options: [{ id: "unresolved", name: "Unresolved" }, ...statuses] },
    { name: "kind", label: "Kind", options: shownKinds.map((id) => ({ id, name: kinds[id].name })) },
    { name: "app_id", label: "App", options: apps },
  ];
  const items = await withDestinations(platform.db, page.items);
  return {
    page: { ...page, items },
    filters,
    warning,
    obstacle: actor.isAdmin ? null : obstacle(actor, "write"),
  };
});

export const action = pageAction({
  async change({ platform, actor, form }) {
    await changeAlert(platform, actor, form.id ?? "", { status: form.status });
  },
});

export default function Alerts(): ReactElement {
  const { page, filters, warning, obstacle } = useLoaderData<typeof loader>();
  const [query] = useSearchParams();
  const scope = [...query].filter(([name]) => name === "kind" || name === "app_id");
  const isFiltered = filters.some(({ name }) => query.get(name));
  return (
    <Obstacle.Provider value={obstacle}>
      <SectionHeader title="Alerts" description="An alert resolves by itself once the problem is over." />
      {warning && <Unheard>{warning}</Unheard>}
      <div className="grid grid-cols-3 gap-3">
        {alertStatuses.map((status) => (
          <Figure
            key={status}
            name={statusNames[status]}
            value={page.counts[status]}
            to={`?${new URLSearchParams([...scope, ["status", status]])}`}
            alarming={status === "open"}
          />
        ))}
      </div>
      <Card flush>
        <Filters filters={filters} />
        {page.items.length > 0 ? (
          <AlertTable alerts={page.items} />
        ) : (
          <EmptyState icon={BellRing} title={isFiltered ? "Nothing matches" : "No alerts"}>
            Keelson watches every app for outages, errors, heavy use and failed backups. The rules are on each
            app's Alerts tab.
          </EmptyState>
        )}
        <Pager next={page.next} />
      </Card>
    </Obstacle.Provider>
  );
}
