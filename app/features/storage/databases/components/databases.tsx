import { Database, Plus } from "lucide-react";
import type { ReactElement, ReactNode } from "react";
import { engineIds, engines } from "~/adapters/databases/engines";
import { formatBytes } from "~/base/text";
import { NameLink } from "~/ui/button";
import { ActionButton } from "~/ui/form";
import { Card, EmptyState } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Status } from "~/ui/status";
import { Table } from "~/ui/table";
import type { DatabaseView } from "../schemas";

interface Props {
  databases: DatabaseView[];
  /** Why none can be made here. */
  unavailable: string | null;
  children?: ReactNode;
}

/** Its buttons post the intent `add_database` with the field `engine`. */
export function DatabasesCard({ databases, unavailable, children }: Props): ReactElement {
  const buttons = engineIds.map((engine) => (
    <ActionButton
      key={engine}
      intent="add_database"
      about={{ engine }}
      obstacle={unavailable}
      label={`Add ${engines[engine].name}`}
      small
    >
      <Plus /> {engines[engine].name}
    </ActionButton>
  ));
  return (
    <Card title="Databases" actions={buttons} flush>
      <Table
        rows={databases}
        keyOf={({ id }) => id}
        columns={[
          { name: "Name", cell: ({ id, name }) => <NameLink to={paths.database(id)}>{name}</NameLink> },
          { name: "Engine", role: "extra", cell: ({ engine }) => engines[engine].name },
          {
            name: "Used by",
            role: "wide",
            cell: ({ apps }) => (
              <span className="block truncate">
                {apps.map((one) => `${one.app_name} (${one.variable})`).join(", ") || "No app"}
              </span>
            ),
          },
          {
            name: "Size",
            role: "extra",
            cell: ({ size_bytes: bytes }) => bytes !== null && formatBytes(bytes),
          },
          { name: "Status", cell: ({ status }) => <Status of={status} /> },
        ]}
      >
        <EmptyState icon={Database} title="No databases yet">
          {unavailable ??
            "Add one with a click above. Only this workspace's apps can reach it, and it is backed up with them."}
        </EmptyState>
      </Table>
      {children}
    </Card>
  );
}
