import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import { ArchiveRestore } from "lucide-react";
import type { ReactElement } from "react";
import { adoptSnapshot, listSnapshots } from "~/features/backups/backups/adopt";
import { getDestination } from "~/features/storage/destinations/manage";
import { ButtonLink, TextLink } from "~/ui/button";
import { ActionButton } from "~/ui/form";
import { Card, EmptyState, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { Pager, Table } from "~/ui/table";
import { Age } from "~/ui/time";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled("Snapshots", data?.destination.name);

export const loader = pageLoader(async ({ platform, actor, id, query }) => ({
  destination: await getDestination(platform, actor, id),
  snapshots: await listSnapshots(platform, actor, id, query),
}));

export const action = pageAction({
  open: async ({ platform, actor, id, form }) =>
    redirect(paths.backup((await adoptSnapshot(platform, actor, id, form)).id)),
});

export default function Snapshots(): ReactElement {
  const { destination, snapshots } = useLoaderData<typeof loader>();
  return (
    <>
      <PageHeader
        title={
          <span>
            Snapshots at <TextLink to={paths.destination(destination.id)}>{destination.name}</TextLink>
          </span>
        }
        description="A snapshot is one backup as restic stores it. This lists all of them, including those made outside Keelson, which Keelson never removes."
      />
      <Card flush>
        <Table
          rows={snapshots.items}
          keyOf={({ id }) => id}
          columns={[
            { name: "Snapshot", cell: ({ id }) => <code className="text-xs">{id.slice(0, 8)}</code> },
            { name: "Taken", cell: ({ time }) => <Age of={time} /> },
            { name: "Host", cell: ({ hostname }) => hostname },
            {
              name: "Holds",
              role: "wide",
              cell: (one) => (
                <span className="block truncate">
                  {one.tags.some((tag) => tag.startsWith("keelson"))
                    ? "A backup by Keelson"
                    : one.paths.join(", ")}
                </span>
              ),
            },
            {
              name: "Actions",
              role: "actions",
              cell: ({ id, backup_id }) =>
                backup_id ? (
                  <ButtonLink to={paths.backup(backup_id)} small>
                    Open
                  </ButtonLink>
                ) : (
                  <ActionButton intent="open" about={{ snapshot_id: id }} small>
                    Open
                  </ActionButton>
                ),
            },
          ]}
        >
          <EmptyState icon={ArchiveRestore} title="This storage location is empty">
            Backups appear here once they are written to it.
          </EmptyState>
        </Table>
        <Pager next={snapshots.next} />
      </Card>
    </>
  );
}
