import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import type { AdminWorkspace } from "~/features/identity/admin/schemas";
import { listAllWorkspaces } from "~/features/identity/admin/users";
import { Search } from "~/ui/filters";
import { Card } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { Pager, Table, type Column } from "~/ui/table";
import { MutedAge } from "~/ui/time";
import { pageLoader } from "~/web/pages";

export const meta = fixedTitle("All workspaces");

export const loader = pageLoader(async ({ platform, actor, query }) => ({
  q: query.q ?? "",
  ...(await listAllWorkspaces(platform, actor, query)),
}));

const columns: Column<AdminWorkspace>[] = [
  {
    name: "Workspace",
    cell: ({ name, personal }) => (
      <span className="block max-w-64 truncate font-medium">
        {name}
        {personal && <Badge>Personal</Badge>}
      </span>
    ),
  },
  {
    name: "Owners",
    role: "wide",
    cell: ({ owners }) => <span className="block truncate">{owners.join(", ")}</span>,
  },
  { name: "Members", cell: ({ members }) => members },
  { name: "Apps", cell: ({ apps }) => apps },
  { name: "Created", role: "extra", cell: (row) => <MutedAge of={row.created_at} /> },
];

export default function AllWorkspaces(): ReactElement {
  const { q, items, next } = useLoaderData<typeof loader>();
  return (
    <Card
      title="Workspaces"
      description={items.length === 0 && "None matches."}
      actions={<Search label="Find by name or owner" value={q} />}
      flush
    >
      <Table columns={columns} rows={items} keyOf={({ id }) => id} />
      <Pager next={next} />
    </Card>
  );
}
