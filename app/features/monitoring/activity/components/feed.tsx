import { useSearchParams } from "@remix-run/react";
import { History } from "lucide-react";
import type { ReactElement } from "react";
import type { Page } from "~/base/input/paging";
import { TextField } from "~/ui/fields";
import { Filters, type Filter } from "~/ui/filters";
import { Card, EmptyState } from "~/ui/page";
import { Pager, Table, type Column } from "~/ui/table";
import { MutedAge } from "~/ui/time";
import type { ActivityView } from "../feed";

/** The events' subjects that the pages say in other words. */
const subjectNames: Record<string, string> = { drill: "Restore test", webhook: "Notification channel" };

export function subjectFilter(subjects: string[]): Filter {
  return {
    name: "type",
    label: "About",
    options: subjects.map((id) => ({
      id,
      name: subjectNames[id] ?? id.charAt(0).toUpperCase() + id.slice(1).replaceAll("_", " "),
    })),
  };
}

function whoDid({ user_email: email, user_id: id, type }: ActivityView): string {
  return email ?? (id ? "A deleted account" : type === "account.login_failed" ? "Someone" : "Keelson");
}

const columns: Column<ActivityView>[] = [
  {
    name: "What",
    role: "wide",
    cell: (row) => (
      <div className="whitespace-normal wrap-anywhere">
        <span title={row.type}>{row.summary}</span>
        <p className="text-xs text-muted md:hidden">
          {[whoDid(row), row.address].filter(Boolean).join(", ")}
        </p>
      </div>
    ),
  },
  {
    name: "Who",
    role: "extra",
    cell: (row) => <span className="block max-w-52 truncate text-muted">{whoDid(row)}</span>,
  },
  {
    name: "From",
    role: "extra",
    cell: ({ address }) => <code className="text-xs text-muted">{address}</code>,
  },
  { name: "When", cell: ({ time }) => <MutedAge of={time} /> },
];

export function Feed({ page, filters }: { page: Page<ActivityView>; filters: Filter[] }): ReactElement {
  const [query] = useSearchParams();
  return (
    <Card flush>
      <Filters filters={filters}>
        <TextField name="since" label="From" type="date" value={query.get("since")} />
        <TextField name="until" label="To" type="date" value={query.get("until")} />
      </Filters>
      <Table columns={columns} rows={page.items} keyOf={({ id }) => String(id)}>
        <EmptyState icon={History} title="Nothing matches">
          Activity is kept for a year. Try wider filters.
        </EmptyState>
      </Table>
      <Pager next={page.next} />
    </Card>
  );
}
