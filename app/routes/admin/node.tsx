import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { formatBytes } from "~/base/text";
import { EngineCard } from "~/features/machines/nodes/components/engine-card";
import {
  changeNode,
  checkEngine,
  connectEngine,
  disconnectEngine,
  removeNode,
} from "~/features/machines/nodes/manage";
import { getNode } from "~/features/machines/nodes/queries";
import type { NodeView } from "~/features/machines/nodes/schemas";
import { Confirm } from "~/ui/confirm";
import { FieldGrid, TextField } from "~/ui/fields";
import { ActionButton, Form } from "~/ui/form";
import { Meter } from "~/ui/meter";
import { Notice } from "~/ui/notice";
import { Card, Facts } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { Status } from "~/ui/status";
import { Table, type Column } from "~/ui/table";
import { Age } from "~/ui/time";
import { filled, pageAction, pageLoader, savesEdits, saying } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled(data?.node.name, "Nodes");

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  node: await getNode(platform, actor, id),
}));

export const action = pageAction({
  region: savesEdits(
    ({ platform, actor, id }) => getNode(platform, actor, id),
    ({ platform, actor, id, form }) =>
      changeNode(platform, actor, id, { region: form.region }).then(saying("Saved.")),
  ),
  drain: ({ platform, actor, id }) => changeNode(platform, actor, id, { draining: true }).then(() => ({})),
  resume: ({ platform, actor, id }) => changeNode(platform, actor, id, { draining: false }).then(() => ({})),
  remove: ({ platform, actor, id }) => removeNode(platform, actor, id).then(() => redirect(paths.nodes)),
  connect: ({ platform, actor, id, form }) =>
    connectEngine(platform, actor, id, filled(form)).then(() => ({})),
  check: ({ platform, actor, id }) => checkEngine(platform, actor, id).then(() => ({})),
  disconnect: ({ platform, actor, id }) => disconnectEngine(platform, actor, id),
});

const appColumns: Column<NodeView["apps"][number]>[] = [
  { name: "App", role: "wide", cell: ({ name }) => <span className="block truncate">{name}</span> },
  { name: "Replicas", cell: ({ replicas }) => replicas },
  { name: "Volumes", cell: (app) => (app.has_volumes ? "Here" : "None") },
];

export default function NodePage(): ReactElement {
  const { node } = useLoaderData<typeof loader>();
  const isDraining = node.state === "draining";
  const actions = (
    <>
      <ActionButton intent={isDraining ? "resume" : "drain"} small>
        {isDraining ? "Stop draining" : "Drain"}
      </ActionButton>
      {!node.is_home && (
        <Confirm
          button="Remove"
          title={`Remove ${node.name}?`}
          consequence="Keelson forgets it and whatever data is still on it. Run docker swarm leave on it before it rejoins the network, or its old apps keep running."
          small
          confirm="Remove node"
          posts={{ intent: "remove" }}
        />
      )}
    </>
  );
  return (
    <>
      {node.obstacle && <Notice tone="bad" title="This node cannot run apps" text={node.obstacle} />}
      {isDraining && node.apps.length > 0 && (
        <Notice tone="warn" title="Draining">
          <p>
            Each replica (a running copy of an app) stops here once its replacement is ready on another node
            of the region. An app with volumes stays until it is moved from its Placement tab.
          </p>
        </Notice>
      )}
      <Card title={node.name} actions={actions}>
        <div className="space-y-5">
          <Facts
            facts={{
              State: <Status of={node.state} />,
              Address: <code className="text-xs">{node.address}</code>,
              Used: node.state !== "down" && `${Math.round(node.used_percent)}%`,
              "Last seen": <Age of={node.seen_at} />,
            }}
          />
          <FieldGrid>
            <Meter name="CPUs reserved" used={node.reserved_cpus} limit={node.cpus} />
            <Meter
              name="Memory reserved"
              used={node.reserved_memory_bytes}
              limit={node.memory_bytes}
              format={formatBytes}
            />
          </FieldGrid>
          <Form intent="region" submit="Save region">
            <TextField
              name="region"
              label="Region"
              value={node.region}
              hint="Nodes with the same name form a region, which users can choose."
              required
            />
          </Form>
        </div>
      </Card>
      {!node.is_home && <EngineCard node={node} />}
      {node.apps.length > 0 && (
        <Card title="Apps" description="A replica is one running copy of an app." flush>
          <Table columns={appColumns} rows={node.apps} keyOf={({ id }) => id} />
        </Card>
      )}
    </>
  );
}
