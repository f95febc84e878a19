import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import { Server } from "lucide-react";
import type { ReactElement } from "react";
import { tabTitle, useApp } from "~/features/apps/apps/components/current-app";
import { updateApp } from "~/features/apps/apps/configure";
import { getApp } from "~/features/apps/apps/queries";
import { MoveCard } from "~/features/backups/moves/components/placement";
import { getPlacement } from "~/features/backups/moves/placement";
import { requestMove } from "~/features/backups/moves/requests";
import type { NodePlacement } from "~/features/backups/moves/schemas";
import { RegionField } from "~/features/machines/nodes/components/region-field";
import { regionNames } from "~/features/machines/nodes/regions";
import { Form } from "~/ui/form";
import { Card, EmptyState } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Table, type Column } from "~/ui/table";
import { pageAction, pageLoader, savesEdits, saying } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = tabTitle("Placement");

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  placement: await getPlacement(platform, actor, id),
  regions: await regionNames(platform.db),
}));

export const action = pageAction({
  region: savesEdits(
    ({ platform, actor, id }) => getApp(platform, actor, id),
    ({ platform, actor, id, form }) =>
      updateApp(platform, actor, id, { region: form.region || null }).then(
        saying("Saved. Restart the app to apply it."),
      ),
  ),
  move: async ({ platform, actor, id, form }) =>
    redirect(paths.operation(await requestMove(platform, actor, id, form))),
});

const columns: Column<NodePlacement["nodes"][number]>[] = [
  { name: "Node", role: "wide", cell: ({ name }) => <span className="block truncate">{name}</span> },
  { name: "Region", cell: ({ region }) => region },
  { name: "Replicas", cell: ({ replicas }) => replicas },
];

export default function AppPlacement(): ReactElement {
  const app = useApp();
  const {
    placement: { nodes, volumes },
    regions,
  } = useLoaderData<typeof loader>();
  return (
    <>
      {volumes?.is_lost && <MoveCard volumes={volumes} />}
      <Card title="Where it runs" description="Each replica is one running copy of the app." flush>
        <Table columns={columns} rows={nodes} keyOf={({ id }) => id}>
          <EmptyState icon={Server} title="No replica is on a node">
            Replicas show here once they take requests.
          </EmptyState>
        </Table>
      </Card>
      {volumes && !volumes.is_lost && <MoveCard volumes={volumes} />}
      {!volumes && (
        <Card title="Region" description="Its replicas are spread over the region's nodes.">
          <Form intent="region" submit="Save region">
            <RegionField regions={regions} value={app.region} />
          </Form>
        </Card>
      )}
    </>
  );
}
