import { useLoaderData } from "@remix-run/react";
import { Monitor, Smartphone, Tablet } from "lucide-react";
import type { ReactElement } from "react";
import type { SessionView } from "~/features/identity/accounts/schemas";
import { listSessions, revokeOtherSessions, revokeSession } from "~/features/identity/accounts/sessions";
import { ActionButton } from "~/ui/form";
import { Card } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { actionsColumn, Table, type Column } from "~/ui/table";
import { MutedAge } from "~/ui/time";
import { pageAction, pageLoader } from "~/web/pages";

export const meta = fixedTitle("Sessions");

export const loader = pageLoader(async ({ platform, actor }) => ({
  sessions: await listSessions(platform, actor),
}));

export const action = pageAction({
  revoke: ({ platform, actor, form }) => revokeSession(platform, actor, form.id ?? ""),
  "revoke-others": ({ platform, actor }) => revokeOtherSessions(platform, actor).then(() => ({})),
});

const icons: Record<string, ReactElement> = { mobile: <Smartphone />, tablet: <Tablet /> };

const columns: Column<SessionView>[] = [
  {
    name: "Browser",
    role: "wide",
    cell: ({ browser, system, current }) => (
      <span className="block whitespace-normal">
        {[browser ?? "Unknown browser", system].filter(Boolean).join(" on ")}
        {current && <Badge>This session</Badge>}
      </span>
    ),
  },
  {
    name: "Device",
    role: "extra",
    cell: ({ device }) => (
      <span className="flex items-center gap-2 capitalize">
        {icons[device ?? ""] ?? <Monitor />} {device ?? "Unknown"}
      </span>
    ),
  },
  { name: "Address", cell: ({ address }) => <code className="text-xs text-muted">{address}</code> },
  {
    name: "Place",
    role: "extra",
    cell: ({ place }) => <span className="text-muted">{place ?? "Unknown"}</span>,
  },
  { name: "Last used", cell: (row) => <MutedAge of={row.last_used_at} /> },
  actionsColumn(
    ({ id, current }) =>
      !current && (
        <ActionButton intent="revoke" about={{ id }} small>
          Revoke
        </ActionButton>
      ),
  ),
];

export default function Sessions(): ReactElement {
  const { sessions } = useLoaderData<typeof loader>();
  const revokeOthers = (
    <ActionButton intent="revoke-others" obstacle={sessions.length > 1 ? null : "This is your only session."}>
      Revoke all others
    </ActionButton>
  );
  return (
    <Card
      title="Where you are signed in"
      description="A session ends 30 days after its last use."
      actions={revokeOthers}
      flush
    >
      <Table columns={columns} rows={sessions} keyOf={({ id }) => id} />
    </Card>
  );
}
