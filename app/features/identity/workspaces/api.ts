import { pageSchema } from "~/base/input/paging";
import { changePlanSchema } from "~/features/control/change-plans/plan";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { createInvitation, listInvitations, revokeInvitation, type InvitationKind } from "./invitations";
import { changeRole, listMembers, previewRemoval, removeMember } from "./members";
import {
  confirmationSchema,
  invitationSchema,
  issuedInvitationSchema,
  memberSchema,
  newInvitationSchema,
  newSignUpInvitationSchema,
  removalSchema,
  roleSchema,
  workspaceNameSchema,
  workspaceSchema,
} from "./schemas";
import { createWorkspace, deleteWorkspace, listWorkspaces, renameWorkspace } from "./workspaces";

function invitationOperations(kind: InvitationKind, path: `/api/${string}`, purpose: string): Endpoint[] {
  return [
    endpoint(`GET ${path}`, {
      summary: `List the open invitations ${purpose}`,
      result: pageSchema(invitationSchema),
      handle: async ({ platform, actor }) => wholeList(await listInvitations(platform, actor, kind)),
    }),
    endpoint(`POST ${path}`, {
      summary: `Make an invitation ${purpose}. Its link works once, within 7 days`,
      body: kind === "workspace" ? newInvitationSchema : newSignUpInvitationSchema,
      status: 201,
      result: issuedInvitationSchema,
      handle: ({ platform, actor, body }) => createInvitation(platform, actor, kind, body),
    }),
    endpoint(`DELETE ${path}/{id}`, {
      summary: `Revoke an invitation ${purpose}`,
      handle: ({ platform, actor, id }) => revokeInvitation(platform, actor, kind, id),
    }),
  ];
}

export const workspaceEndpoints: Endpoint[] = [
  endpoint("GET /api/workspaces", {
    summary: "List the caller's workspaces. A token sees only its own",
    result: pageSchema(workspaceSchema),
    handle: async ({ platform, actor }) => wholeList(await listWorkspaces(platform, actor)),
  }),
  endpoint("POST /api/workspaces", {
    summary: "Create a workspace that the caller owns",
    body: workspaceNameSchema,
    status: 201,
    result: workspaceSchema,
    handle: ({ platform, actor, body }) => createWorkspace(platform, actor, body),
  }),
  endpoint("PATCH /api/workspace", {
    summary: "Rename this workspace",
    body: workspaceNameSchema,
    result: workspaceSchema,
    handle: ({ platform, actor, body }) => renameWorkspace(platform, actor, body),
  }),
  endpoint("DELETE /api/workspace", {
    summary: "Delete this workspace with all its apps. `confirm` is its name",
    body: confirmationSchema,
    handle: ({ platform, actor, body }) => deleteWorkspace(platform, actor, body),
  }),
  endpoint("GET /api/workspace/members", {
    summary: "List this workspace's members",
    result: pageSchema(memberSchema),
    handle: async ({ platform, actor }) => wholeList(await listMembers(platform, actor)),
  }),
  endpoint("PATCH /api/workspace/members/{id}", {
    summary: "Change a member's role. `owner` is an offer, which they accept by setting it themselves",
    body: roleSchema,
    result: memberSchema,
    handle: ({ platform, actor, id, body }) => changeRole(platform, actor, id, body),
  }),
  endpoint("POST /api/workspace/members/{id}/removal/plan", {
    summary: "List what removing a member would end, and what they set up that keeps running unless paused",
    result: changePlanSchema,
    handle: ({ platform, actor, id }) => previewRemoval(platform, actor, id),
  }),
  endpoint("DELETE /api/workspace/members/{id}", {
    summary: "Remove a member, or leave",
    body: removalSchema,
    handle: ({ platform, actor, id, body }) => removeMember(platform, actor, id, body),
  }),
  ...invitationOperations("workspace", "/api/workspace/invitations", "to this workspace"),
  ...invitationOperations("sign-up", "/api/admin/invitations", "to create an account"),
];
