import { Link } from "@remix-run/react";
import { History } from "lucide-react";
import type { ReactElement, ReactNode } from "react";
import { ActionButton } from "~/ui/form";
import { RefreshOften } from "~/ui/live";
import { Failure, Notice } from "~/ui/notice";
import { EmptyState } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Badge, Status } from "~/ui/status";
import { Table } from "~/ui/table";
import { Age, Duration } from "~/ui/time";
import { hasEnded, operationKinds } from "../kinds";
import type { OperationView, Progress } from "../schemas";

export function OperationStatus({
  of: { status, warnings },
}: {
  of: Pick<Progress, "status" | "warnings">;
}): ReactElement {
  return (
    <span>
      <Status of={status === "running" ? "working" : status} />
      {warnings.length > 0 && (
        <Badge>{warnings.length === 1 ? "1 warning" : `${warnings.length} warnings`}</Badge>
      )}
    </span>
  );
}

export function Took({ of }: { of: Progress }): ReactElement | null {
  return of.started_at ? <Duration from={of.started_at} to={of.finished_at} /> : null;
}

/** The step under way, or how it went wrong. The page's action has the intent `cancel`. */
export function ProgressNotices({ of, title }: { of: Progress; title: string }): ReactElement {
  const { status, step, progress, error, warnings } = of;
  return (
    <>
      {!hasEnded(of) && (
        <Notice tone="info" title={status === "queued" ? "Waiting for its turn" : `${step ?? "Starting"} …`}>
          <RefreshOften />
          {of.waiting_for && <p>{of.waiting_for}</p>}
          <div className="flex items-center gap-4">
            <progress
              aria-label="Progress"
              value={progress ?? undefined}
              className="h-2 grow accent-accent"
            />
            {progress !== null && <span className="tabular-nums">{Math.floor(progress * 100)}%</span>}
            <ActionButton intent="cancel" small>
              Cancel
            </ActionButton>
          </div>
        </Notice>
      )}
      {error && <Failure title={`The ${title.toLowerCase()} failed`} reason={error} />}
      {warnings.map((warning) => (
        <Notice key={warning} tone="warn">
          <p className="whitespace-pre-line">{warning}</p>
        </Notice>
      ))}
    </>
  );
}

export function OperationTable({
  operations,
  statusOf,
}: {
  operations: OperationView[];
  /** For those whose status has changed since they ended. */
  statusOf?: (operation: OperationView) => ReactNode;
}): ReactElement {
  return (
    <Table
      rows={operations}
      keyOf={({ id }) => id}
      columns={[
        {
          name: "What",
          role: "wide",
          cell: (one) => (
            <Link to={paths.operation(one)} className="link block truncate">
              {operationKinds[one.kind].title} of {one.name}
            </Link>
          ),
        },
        { name: "Status", cell: (one) => statusOf?.(one) ?? <OperationStatus of={one} /> },
        { name: "Took", role: "extra", cell: (one) => <Took of={one} /> },
        { name: "Requested", cell: ({ created_at }) => <Age of={created_at} /> },
      ]}
    >
      <EmptyState icon={History} title="Nothing has run yet">
        Backups, restores, restore tests and checks are listed here as they run.
      </EmptyState>
    </Table>
  );
}
