import { Link } from "@remix-run/react";
import type { ReactElement, ReactNode } from "react";
import { Card } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Badge, Status } from "~/ui/status";
import { Table } from "~/ui/table";
import { Age } from "~/ui/time";
import type { ClusterBackupStatus } from "../app-schemas";

const muted = (text: string): ReactElement => <span className="text-muted">{text}</span>;

export const backupStatusCells: Record<string, (backupStatus: ClusterBackupStatus) => ReactNode> = {
  "Last backed up": ({ volumes, last_backup_at: last, overdue, empty }) => (
    <span className="flex items-center gap-2">
      {last ? <Age of={last} /> : muted(volumes > 0 ? "Never" : "No volume")}
      {overdue && <Status of="overdue" />}
      {empty && <Status of="emptied" />}
    </span>
  ),
  "Storage last read": ({ read_at: at, read_error: error }) => (
    <span className="flex items-center gap-2" title={error ?? undefined}>
      {at ? <Age of={at} /> : muted("Never")}
      {error && <Status of="failing" />}
    </span>
  ),
  "Next backup": ({ volumes, next_backup_at: next }) =>
    next ? (
      <Age of={next} />
    ) : (
      <span className={volumes > 0 ? "text-warn" : "text-muted"}>Not scheduled</span>
    ),
};

export const backupStatusNote =
  "K8up takes these backups. Keelson can list them at their storage location, but cannot run a restore test on them.";

export function ClusterBackupsCard({ statuses }: { statuses: ClusterBackupStatus[] }): ReactElement {
  return (
    <Card title="In clusters" description={backupStatusNote} flush>
      <Table
        rows={statuses}
        keyOf={({ app_id }) => app_id}
        columns={[
          {
            name: "Name",
            role: "wide",
            cell: (one) => (
              <Link
                to={paths.app(one.app_id, "backups")}
                className="block truncate font-medium hover:underline"
              >
                {one.app_name}
                <Badge>{one.cluster_name}</Badge>
              </Link>
            ),
          },
          ...Object.entries(backupStatusCells).map(([name, cell]) => ({ name, cell })),
        ]}
      />
    </Card>
  );
}
