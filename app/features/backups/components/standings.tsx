import { Link } from "@remix-run/react";
import type { ReactElement, ReactNode } from "react";
import { ActionButton } from "~/ui/form";
import { Facts } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Badge, Status } from "~/ui/status";
import { Table } from "~/ui/table";
import { Age, formatDuration } from "~/ui/time";
import type { Standing } from "../../coverage/overview";

const never = <span className="text-muted">Never</span>;

function Flag({
  of,
  status,
}: {
  of: { id: string };
  status: "working" | "failed" | "emptied";
}): ReactElement {
  return (
    <Link to={paths.operation(of)}>
      <Status of={status} />
    </Link>
  );
}

function flagOf(last: { id: string; status: string; suspect?: boolean } | null): ReactNode {
  if (!last || (last.status === "succeeded" && !last.suspect)) return null;
  return (
    <Flag
      of={last}
      status={last.status === "failed" ? "failed" : last.status === "succeeded" ? "emptied" : "working"}
    />
  );
}

const cells: Record<string, (standing: Standing) => ReactNode> = {
  "Last backed up": ({ last_backup: last, last_attempt, overdue }) => (
    <span className="flex items-center gap-2">
      {last ? (
        <Link to={paths.backup(last.id)} className="link">
          <Age of={last.taken_at} />
        </Link>
      ) : (
        never
      )}
      {overdue && <Status of="overdue" />}
      {flagOf(last_attempt)}
    </span>
  ),
  "Restore last proven": ({ last_proof: last, last_drill }) => (
    <span className="flex items-center gap-2">
      {last ? (
        <span>
          <Link to={paths.operation(last)} className="link">
            <Age of={last.proven_at} />
          </Link>
          , <span className="whitespace-nowrap">in {formatDuration(last.duration_ms)}</span>
          {last.kind === "data" && <Badge>data only</Badge>}
        </span>
      ) : (
        never
      )}
      {flagOf(last_drill)}
    </span>
  ),
  "Off this machine": ({ last_backup: last }) =>
    last?.off_machine ? "Yes" : <span className="text-warn">No</span>,
  "Next backup": ({ next_backup_at: next }) =>
    next ? <Age of={next} /> : <span className="text-warn">Not scheduled</span>,
};

export function StandingFacts({ standing }: { standing: Standing }): ReactElement {
  return (
    <Facts facts={Object.fromEntries(Object.entries(cells).map(([name, cell]) => [name, cell(standing)]))} />
  );
}

const pageOf = {
  app: (id: string) => paths.app(id, "backups"),
  volume: paths.volume,
  database: paths.database,
};

export function StandingTable({ standings }: { standings: Standing[] }): ReactElement {
  return (
    <Table
      rows={standings}
      keyOf={({ id }) => id}
      columns={[
        {
          name: "Name",
          role: "wide",
          cell: ({ kind, id, name }) => (
            <Link to={pageOf[kind](id)} className="block truncate font-medium hover:underline">
              {name}
              {kind !== "app" && <Badge>{kind}</Badge>}
            </Link>
          ),
        },
        ...Object.entries(cells).map(([name, cell]) => ({
          name,
          cell,
          role: name === "Next backup" ? ("extra" as const) : undefined,
        })),
        {
          name: "Actions",
          role: "actions",
          cell: ({ kind, id, name }) => (
            <ActionButton intent="back_up" about={{ kind, id }} label={`Back up ${name} now`} small>
              Back up
            </ActionButton>
          ),
        },
      ]}
    />
  );
}
