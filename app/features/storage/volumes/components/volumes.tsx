import { HardDrive } from "lucide-react";
import type { ReactElement } from "react";
import { formatBytes } from "~/base/text";
import { NameLink } from "~/ui/button";
import { Checkbox, FieldGrid, SelectField, TextField } from "~/ui/fields";
import { EmptyState } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Status } from "~/ui/status";
import { Table } from "~/ui/table";
import type { VolumeView } from "../schemas";

export function VolumeTable({ volumes }: { volumes: VolumeView[] }): ReactElement {
  return (
    <Table
      rows={volumes}
      keyOf={({ id }) => id}
      columns={[
        { name: "Name", cell: ({ id, name }) => <NameLink to={paths.volume(id)}>{name}</NameLink> },
        {
          name: "Path",
          role: "wide",
          cell: ({ path }) => <code className="block truncate text-xs">{path}</code>,
        },
        {
          name: "Variable",
          role: "extra",
          cell: ({ variable }) => <code className="text-xs">{variable}</code>,
        },
        {
          name: "App",
          cell: ({ deleting, app_name }) =>
            deleting ? <Status of="deleting" /> : (app_name ?? <span className="text-muted">None</span>),
        },
        {
          name: "Size",
          cell: ({ size_bytes: bytes }) =>
            bytes === null ? <span className="text-muted">Not measured yet</span> : formatBytes(bytes),
        },
      ]}
    >
      <EmptyState icon={HardDrive} title="No volumes yet">
        A volume is a folder that keeps its files across deploys, and is backed up with its app. Add one
        below.
      </EmptyState>
    </Table>
  );
}

interface VolumeFieldsProps {
  suggestedPath?: string;
  volume?: VolumeView;
  apps?: { id: string; name: string }[];
}

export function VolumeFields({ volume, apps, suggestedPath = "/data" }: VolumeFieldsProps): ReactElement {
  return (
    <>
      <FieldGrid>
        <TextField name="name" label="Volume name" value={volume?.name} placeholder="data" required />
        <TextField name="path" label="Volume path" value={volume?.path ?? suggestedPath} required code />
        {apps && (
          <SelectField
            name="app_id"
            label="App"
            value={volume?.app_id}
            options={[{ id: "", name: "None" }, ...apps]}
            hint="The app restarts to mount the volume, and then runs as a single replica (one running copy)."
          />
        )}
      </FieldGrid>
      <Checkbox
        name="refill"
        label="If it is empty when the app starts, fill it from the latest backup"
        checked={volume?.refill}
      />
    </>
  );
}
