import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { roleNames } from "~/features/identity/accounts/roles";
import type { WorkspaceView } from "~/features/identity/workspaces/schemas";
import { createWorkspace, listWorkspaces, switchWorkspace } from "~/features/identity/workspaces/workspaces";
import { FieldGrid, TextField } from "~/ui/fields";
import { ActionButton, Form, ShownWorkspace } from "~/ui/form";
import { Card, PageHeader } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { actionsColumn, Table, type Column } from "~/ui/table";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Workspaces");

export const loader = pageLoader(async ({ platform, actor }) => ({
  currentId: actor.workspaceId,
  workspaces: await listWorkspaces(platform, actor),
}));

export const action = pageAction({
  async switch({ platform, actor, form }) {
    await switchWorkspace(platform, actor, form.id ?? "");
    return redirect(paths.home);
  },
  async create({ platform, actor, form }) {
    await switchWorkspace(platform, actor, (await createWorkspace(platform, actor, form)).id);
    return redirect(paths.workspace);
  },
});

export default function Workspaces(): ReactElement {
  const { currentId, workspaces } = useLoaderData<typeof loader>();
  const columns: Column<WorkspaceView>[] = [
    {
      name: "Workspace",
      role: "wide",
      cell: ({ name, personal }) => (
        <span className="block truncate font-medium">
          {name}
          {personal && <Badge>Personal</Badge>}
        </span>
      ),
    },
    { name: "Your role", cell: ({ role }) => roleNames[role] },
    actionsColumn(({ id, name }) =>
      id === currentId ? (
        <span className="text-muted">Current</span>
      ) : (
        <ActionButton intent="switch" about={{ id }} label={`Switch to ${name}`} small>
          Switch
        </ActionButton>
      ),
    ),
  ];
  // Neither form acts in the current workspace.
  return (
    <ShownWorkspace.Provider value="">
      <PageHeader title="Workspaces" description="Each has its own apps, members and network." />
      <Card flush>
        <Table columns={columns} rows={workspaces} keyOf={({ id }) => id} />
      </Card>
      <Card title="New workspace" description="You own it, so its apps count against your plan.">
        <Form intent="create" submit="Create workspace" variant="primary">
          <FieldGrid>
            <TextField name="name" label="Name" placeholder="Your team or client" required />
          </FieldGrid>
        </Form>
      </Card>
    </ShownWorkspace.Provider>
  );
}
