import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { obstacle } from "~/features/identity/accounts/actor";
import { roleNames, rolesUpTo } from "~/features/identity/accounts/roles";
import { invitationMade, Invitations } from "~/features/identity/workspaces/components/invitations";
import { MemberTable } from "~/features/identity/workspaces/components/member-table";
import {
  createInvitation,
  listInvitations,
  revokeInvitation,
} from "~/features/identity/workspaces/invitations";
import { changeRole, listMembers } from "~/features/identity/workspaces/members";
import {
  currentWorkspace,
  deleteWorkspace,
  renameWorkspace,
} from "~/features/identity/workspaces/workspaces";
import { DeletionCard } from "~/ui/confirm";
import { FieldGrid, SelectField, TextField } from "~/ui/fields";
import { ActionButton, Form, Obstacle } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Card } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { SectionHeader } from "~/ui/sections";
import { asInput, pageAction, pageLoader, savesEdits, saying } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Members");

export const loader = pageLoader(async ({ platform, actor }) => {
  const [workspace, members, invitations] = await Promise.all([
    currentWorkspace(platform, actor),
    listMembers(platform, actor),
    listInvitations(platform, actor, "workspace"),
  ]);
  return {
    workspace,
    members,
    invitations,
    myId: actor.userId,
    cannotInvite: obstacle(actor, "write"),
    cannotManage: obstacle(actor, "manage"),
  };
});

export const action = pageAction({
  role: savesEdits(
    async ({ platform, actor, form }) =>
      (await listMembers(platform, actor)).find(({ id }) => id === form.id),
    async ({ platform, actor, form: { id = "", role } }) => {
      const { ownership_pending: isOffered } = await changeRole(platform, actor, id, { role });
      return { notice: isOffered ? "Asked them." : "Saved." };
    },
  ),
  invite: async ({ platform, actor, form }) =>
    invitationMade(await createInvitation(platform, actor, "workspace", asInput(form))),
  "revoke-invitation": ({ platform, actor, form }) =>
    revokeInvitation(platform, actor, "workspace", form.id ?? ""),
  rename: savesEdits(
    ({ platform, actor }) => currentWorkspace(platform, actor),
    ({ platform, actor, form }) => renameWorkspace(platform, actor, form).then(saying("Saved.")),
  ),
  delete: ({ platform, actor, form }) =>
    deleteWorkspace(platform, actor, form).then(() => redirect(paths.workspaces)),
});

export default function Workspace(): ReactElement {
  const { workspace, members, invitations, myId, cannotInvite, cannotManage } =
    useLoaderData<typeof loader>();
  const me = members.find(({ id }) => id === myId);
  const grantable = rolesUpTo(workspace.role).map((id) => ({ id, name: roleNames[id] }));
  return (
    <>
      <SectionHeader
        title={`Members of ${workspace.name}`}
        description="Owners manage the workspace. Members deploy and change apps. Viewers read, and see no secret."
      />
      {me?.ownership_pending && (
        <Notice tone="info" title="You are asked to become an owner">
          <p>
            {me.role === "owner"
              ? "This workspace counts against your plan. Until you accept, it also stays within the plan of the person who made you an owner."
              : "If you accept, this workspace's apps count against your plan, and must fit it. Until then nothing changes."}
          </p>
          <div className="flex flex-wrap items-start gap-2">
            <ActionButton intent="role" about={{ id: myId, role: "owner" }} small>
              Accept ownership
            </ActionButton>
            <ActionButton
              intent="role"
              about={{ id: myId, role: me.role === "owner" ? "member" : me.role }}
              small
            >
              Decline
            </ActionButton>
          </div>
        </Notice>
      )}
      <Card flush>
        <MemberTable members={members} myId={myId} isPersonal={workspace.personal} manages={!cannotManage} />
      </Card>
      <Obstacle.Provider value={cannotInvite}>
        <Invitations title="Invite someone" open={invitations}>
          <SelectField
            name="role"
            label="Role"
            value="member"
            options={grantable}
            hint={cannotInvite ?? "The workspace must fit the plan of each owner."}
          />
        </Invitations>
      </Obstacle.Provider>
      <Obstacle.Provider value={cannotManage}>
        <Card title="Name" description={cannotManage ?? "Renaming keeps the addresses of existing apps."}>
          <Form intent="rename" submit="Save name">
            <FieldGrid>
              <TextField name="name" label="Workspace name" value={workspace.name} required />
            </FieldGrid>
          </Form>
        </Card>
        {!workspace.personal && (
          <DeletionCard
            thing="workspace"
            name={workspace.name}
            consequence="All its apps stop, and are erased with their variables and logs."
          />
        )}
      </Obstacle.Provider>
    </>
  );
}
