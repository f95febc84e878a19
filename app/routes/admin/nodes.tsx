import { Link, useLoaderData } from "@remix-run/react";
import { Server } from "lucide-react";
import type { ReactElement } from "react";
import { isUserError } from "~/base/errors";
import { supports } from "~/features/capabilities";
import { describeJoining, listNodes } from "~/features/machines/nodes/queries";
import type { NodeView } from "~/features/machines/nodes/schemas";
import { RefreshOften } from "~/ui/live";
import { Copyable, Notice } from "~/ui/notice";
import { Card, EmptyState } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { Badge, Status } from "~/ui/status";
import { Table, type Column } from "~/ui/table";
import { pageLoader } from "~/web/pages";

export const meta = fixedTitle("Nodes");

export const loader = pageLoader(async ({ platform, actor }) => ({
  nodes: await listNodes(platform, actor),
  // The list is most wanted when the manager does not answer.
  joining:
    supports(platform.runtime, "nodes") &&
    (await describeJoining(platform, actor).catch((error: unknown) => {
      if (isUserError(error)) return error.message;
      throw error;
    })),
}));

function engineOf({ is_home: isHome, engine }: NodeView): ReactElement {
  if (!isHome && !engine) return <span className="text-muted">Not connected</span>;
  return <Status of={engine?.error ? "failing" : "connected"} />;
}

const columns: Column<NodeView>[] = [
  {
    name: "Node",
    role: "wide",
    cell: ({ id, name, is_home: isHome }) => (
      <Link to={paths.node(id)} className="block truncate font-medium">
        {name}
        {isHome && <Badge>Home</Badge>}
      </Link>
    ),
  },
  { name: "Region", cell: ({ region }) => region },
  { name: "State", cell: ({ state }) => <Status of={state} /> },
  { name: "Used", cell: (node) => (node.state === "down" ? "" : `${Math.round(node.used_percent)}%`) },
  { name: "Apps", role: "extra", cell: ({ apps }) => apps.length },
  { name: "Engine", role: "extra", cell: engineOf },
];

export default function Nodes(): ReactElement {
  const { nodes, joining } = useLoaderData<typeof loader>();
  if (joining === false) {
    return (
      <Card flush>
        <EmptyState icon={Server} title="This installation runs on one machine">
          To add others, run <code>docker swarm init</code> on it and set <code>KEELSON_RUNTIME=swarm</code>.
          Its apps and data stay.
        </EmptyState>
      </Card>
    );
  }
  const exposed = nodes.filter((node) => node.has_open_ports).map(({ name }) => name);
  return (
    <>
      <RefreshOften />
      {exposed.length > 0 && (
        <Notice
          tone="bad"
          title={`Apps on ${exposed.join(", ")} can be reached directly, bypassing Keelson's proxy`}
          text="Run the firewall commands below on each of those nodes."
        />
      )}
      <Card title="Nodes" flush>
        <Table columns={columns} rows={nodes} keyOf={({ id }) => id} />
      </Card>
      {typeof joining === "string" ? (
        <Notice tone="bad" text={joining} />
      ) : (
        <Card
          title="Add a node"
          description="It needs Docker, and a private network or the mesh to this machine."
        >
          <ol className="list-decimal space-y-4 pl-5">
            <li className="space-y-2">
              <p>
                Close the apps' ports to everything but the edges, which are Keelson's proxies. Run this as
                root on the new machine now, and on every node after a node or an edge has been added.
              </p>
              <Copyable text={joining.firewall_commands} label="Copy the firewall commands" />
            </li>
            <li className="space-y-2">
              <p>Join the swarm.</p>
              <Copyable text={joining.join_command} label="Copy the join command" />
            </li>
            <li>Open the node above, choose its region, and connect its Docker engine.</li>
          </ol>
        </Card>
      )}
    </>
  );
}
