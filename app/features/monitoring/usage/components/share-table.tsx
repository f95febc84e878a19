import { Link, useSearchParams } from "@remix-run/react";
import type { ReactElement } from "react";
import { formatBytes } from "~/base/text";
import { Table, type Column } from "~/ui/table";
import type { AppShare } from "../schemas";
import { formatCount, formatMs, formatPercent } from "./charts";

function Share({ of, amount }: { of: number; amount: string }): ReactElement {
  return (
    <div className="w-20 sm:w-32">
      <div className="flex justify-between gap-2">
        {amount} <span className="text-muted max-sm:hidden">{Math.round(of * 100)}%</span>
      </div>
      <div className="mt-1 h-1 rounded-full bg-sunken">
        <div className="h-full rounded-full bg-accent" style={{ width: `${of * 100}%` }} />
      </div>
    </div>
  );
}

export function ShareTable({ shares }: { shares: AppShare[] }): ReactElement {
  const [query] = useSearchParams();
  const columns: Column<AppShare>[] = [
    {
      name: "App",
      role: "wide",
      cell: ({ app_id, name }) => (
        <Link
          to={`?${new URLSearchParams({ ...Object.fromEntries(query), app_id })}`}
          className="link block truncate"
        >
          {name}
        </Link>
      ),
    },
    { name: "CPU", cell: (app) => <Share of={app.cpu_share} amount={formatPercent(app.cpu_percent ?? 0)} /> },
    {
      name: "Memory",
      cell: (app) => <Share of={app.memory_share} amount={formatBytes(app.memory_bytes ?? 0)} />,
    },
    {
      name: "To visitors",
      role: "extra",
      cell: (app) => <Share of={app.response_bytes_share} amount={formatBytes(app.response_bytes)} />,
    },
    { name: "Requests", role: "extra", cell: (app) => formatCount(app.requests) },
    { name: "Errors", role: "extra", cell: (app) => formatCount(app.errors) },
    {
      name: "Latency",
      role: "extra",
      cell: (app) => (app.latency_ms === null ? "–" : formatMs(app.latency_ms)),
    },
  ];
  return <Table columns={columns} rows={shares} keyOf={({ app_id }) => app_id} />;
}
