import type { ReactElement } from "react";
import { ActionButton } from "~/ui/form";
import { Status } from "~/ui/status";
import { actionsColumn, Table, type Column } from "~/ui/table";
import { Age, MutedAge } from "~/ui/time";
import type { DeliveryView } from "../schemas";

export function answerOf({ response_status: status, response_body: body }: DeliveryView): string {
  return [status && `HTTP ${status}`, body].filter(Boolean).join(": ");
}

const columns: Column<DeliveryView>[] = [
  {
    name: "Message",
    role: "wide",
    cell: (delivery) => (
      <div className="whitespace-normal wrap-anywhere">
        <p title={delivery.type}>{delivery.title}</p>
        <p className="my-1 md:hidden">
          <Status of={delivery.status} />
        </p>
        {delivery.error && <p className="text-xs text-bad">{delivery.error}</p>}
        <p className="line-clamp-3 font-mono text-xs text-muted">{answerOf(delivery)}</p>
        {delivery.next_attempt_at && delivery.attempts > 0 && (
          <p className="text-xs text-muted">
            Next attempt: <Age of={delivery.next_attempt_at} />
          </p>
        )}
      </div>
    ),
  },
  { name: "Status", role: "extra", cell: ({ status }) => <Status of={status} /> },
  { name: "Attempts", role: "extra", cell: ({ attempts }) => attempts },
  { name: "When", role: "extra", cell: (delivery) => <MutedAge of={delivery.created_at} /> },
  actionsColumn(({ id, status }) => (
    <ActionButton intent="redeliver" about={{ delivery_id: id }} small>
      {status === "pending" ? "Try now" : "Send again"}
    </ActionButton>
  )),
];

export function DeliveryTable({ deliveries }: { deliveries: DeliveryView[] }): ReactElement {
  return <Table columns={columns} rows={deliveries} keyOf={({ id }) => id} />;
}
