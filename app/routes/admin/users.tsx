import { Link, useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import type { AdminUser } from "~/features/identity/admin/schemas";
import { listUsers } from "~/features/identity/admin/users";
import { decidePlanRequest, pendingPlanRequests } from "~/features/identity/plans/catalogue";
import type { PlanRequestView } from "~/features/identity/plans/schemas";
import { invitationMade, Invitations } from "~/features/identity/workspaces/components/invitations";
import {
  createInvitation,
  listInvitations,
  revokeInvitation,
} from "~/features/identity/workspaces/invitations";
import { Search } from "~/ui/filters";
import { ActionButton } from "~/ui/form";
import { Card } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { Badge, Status } from "~/ui/status";
import { actionsColumn, Pager, Table, type Column } from "~/ui/table";
import { MutedAge } from "~/ui/time";
import { asInput, pageAction, pageLoader } from "~/web/pages";

export const meta = fixedTitle("Users");

export const loader = pageLoader(async ({ platform, actor, query }) => {
  const [users, requests, invitations] = await Promise.all([
    listUsers(platform, actor, query),
    pendingPlanRequests(platform, actor),
    listInvitations(platform, actor, "sign-up"),
  ]);
  return { q: query.q ?? "", users, requests, invitations };
});

export const action = pageAction({
  grant: ({ platform, actor, form }) =>
    decidePlanRequest(platform, actor, form.id ?? "", "grant", form.plan_id),
  decline: ({ platform, actor, form }) =>
    decidePlanRequest(platform, actor, form.id ?? "", "decline", form.plan_id),
  invite: async ({ platform, actor, form }) =>
    invitationMade(await createInvitation(platform, actor, "sign-up", asInput(form))),
  "revoke-invitation": ({ platform, actor, form }) =>
    revokeInvitation(platform, actor, "sign-up", form.id ?? ""),
});

const requestColumns: Column<PlanRequestView>[] = [
  { name: "User", cell: ({ email }) => <span className="font-medium">{email}</span> },
  { name: "Wants", cell: (request) => request.plan_name },
  {
    name: "Note",
    role: "wide",
    cell: ({ note }) => <span className="whitespace-normal text-muted wrap-anywhere">{note}</span>,
  },
  actionsColumn(({ user_id: id, plan_id }) => (
    <div className="space-x-2">
      <ActionButton intent="decline" about={{ id, plan_id }} small>
        Decline
      </ActionButton>
      <ActionButton intent="grant" about={{ id, plan_id }} variant="primary" small>
        Grant
      </ActionButton>
    </div>
  )),
];

const userColumns: Column<AdminUser>[] = [
  {
    name: "User",
    role: "wide",
    cell: (user) => (
      <span className="block truncate">
        <Link to={paths.adminUser(user.id)} className="font-medium hover:underline">
          {user.email}
        </Link>
        {user.is_admin && <Badge>Administrator</Badge>}
      </span>
    ),
  },
  { name: "Status", cell: ({ suspended }) => <Status of={suspended ? "suspended" : "active"} /> },
  { name: "Plan", cell: (user) => user.plan_id },
  { name: "Apps", role: "extra", cell: ({ apps }) => apps },
  { name: "Joined", role: "extra", cell: (user) => <MutedAge of={user.created_at} /> },
];

export default function Users(): ReactElement {
  const { q, users, requests, invitations } = useLoaderData<typeof loader>();
  return (
    <>
      {requests.length > 0 && (
        <Card title="Requests for another plan" flush>
          <Table columns={requestColumns} rows={requests} keyOf={(request) => request.user_id} />
        </Card>
      )}
      <Card
        title="Users"
        description={users.items.length === 0 && "Nobody matches."}
        actions={<Search label="Find a user" value={q} />}
        flush
      >
        <Table columns={userColumns} rows={users.items} keyOf={({ id }) => id} />
        <Pager next={users.next} />
      </Card>
      <Invitations title="Invite a new user" open={invitations} />
    </>
  );
}
