import type { ReactElement } from "react";
import { TextLink } from "~/ui/button";
import { SelectField } from "~/ui/fields";
import { Form } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Card } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Age } from "~/ui/time";
import type { NodePlacement } from "../schemas";

type Volumes = NonNullable<NodePlacement["volumes"]>;

function lossOf({ node }: Volumes): string {
  return node
    ? `The node ${node.name}, which holds this app's volumes, is down`
    : "The node that held this app's volumes has been removed";
}

export function PlacementNotices({
  appId,
  placement: { nodes, volumes },
}: {
  appId: string;
  placement: NodePlacement;
}): ReactElement {
  return (
    <>
      {volumes?.is_lost && (
        <Notice tone="bad" title={lossOf(volumes)}>
          <TextLink to={paths.app(appId, "placement")}>Restore it on another node</TextLink>
        </Notice>
      )}
      {nodes.map(({ id, lacks }) => lacks && <Notice key={id} tone="warn" text={lacks} />)}
    </>
  );
}

interface TargetFormProps {
  volumes: Volumes;
  backupId?: string;
  action: string;
}

function TargetForm({ volumes, backupId, action }: TargetFormProps): ReactElement {
  if (volumes.can_move_to.length === 0)
    return (
      <p className="text-muted">
        No other node can take it. One must be up, have room, and have its Docker engine connected.
      </p>
    );
  return (
    <Form
      intent="move"
      about={backupId ? { backup_id: backupId } : {}}
      submit={action}
      variant={backupId ? "danger" : "plain"}
    >
      <SelectField
        name="node_id"
        label="Node"
        options={volumes.can_move_to.map(({ id, name, region }) => ({ id, name: `${name} (${region})` }))}
      />
    </Form>
  );
}

export function MoveCard({ volumes }: { volumes: Volumes }): ReactElement {
  const { node, backup } = volumes;
  if (!volumes.is_lost) {
    return (
      <Card
        title="Move to another node"
        description={`Its volumes are on ${node?.name}, so it runs there. A move copies them while it runs, then holds its requests while the rest is copied and restored.`}
      >
        <TargetForm volumes={volumes} action="Move app" />
      </Card>
    );
  }
  return (
    <Card
      title="Restore on another node"
      description={`${lossOf(volumes)}.${node ? " If it comes back first, the app starts there again with nothing lost." : ""}`}
    >
      {backup ? (
        <div className="space-y-4">
          <Notice tone="warn">
            <p>
              The newest <TextLink to={paths.backup(backup.id)}>backup</TextLink> was taken{" "}
              <Age of={backup.taken_at} />. What the app wrote to its volumes after that will be missing. Its
              databases stay as they are. If that machine also runs an edge, have it taken out of DNS first.
            </p>
          </Notice>
          <TargetForm volumes={volumes} backupId={backup.id} action="Restore there" />
        </div>
      ) : (
        <p className="text-muted">No backup has its volumes, so only that node can bring them back.</p>
      )}
    </Card>
  );
}
