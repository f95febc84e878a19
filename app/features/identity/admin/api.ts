import { pageSchema } from "~/base/input/paging";
import { operation, type Operation } from "~/features/endpoint";
import { legalPages, pageTextSchema, saveLegalPage } from "../legal/pages";
import { adminUserSchema, adminWorkspaceSchema, directoryQuery, userChangeSchema } from "./schemas";
import { changeUser, getUser, listAllWorkspaces, listUsers } from "./users";

export const adminOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/admin/users",
    summary: "List all users",
    query: directoryQuery,
    result: pageSchema(adminUserSchema),
    handle: ({ platform, actor, query }) => listUsers(platform, actor, query),
  }),
  operation({
    method: "get",
    path: "/api/admin/users/{id}",
    summary: "Read a user",
    result: adminUserSchema,
    handle: ({ platform, actor, id }) => getUser(platform, actor, id),
  }),
  operation({
    method: "patch",
    path: "/api/admin/users/{id}",
    summary: "Change a user's plan, make them an administrator, or suspend them",
    body: userChangeSchema,
    result: adminUserSchema,
    handle: ({ platform, actor, id, body }) => changeUser(platform, actor, id, body),
  }),
  operation({
    method: "get",
    path: "/api/admin/workspaces",
    summary: "List all workspaces",
    query: directoryQuery,
    result: pageSchema(adminWorkspaceSchema),
    handle: ({ platform, actor, query }) => listAllWorkspaces(platform, actor, query),
  }),
  ...legalPages.map((page) =>
    operation({
      method: "put",
      path: `/api/admin/pages/${page}`,
      summary: `Replace the text of /${page}`,
      body: pageTextSchema,
      result: pageTextSchema,
      handle: async ({ platform, actor, body }) => ({
        text: await saveLegalPage(platform, actor, page, body),
      }),
    }),
  ),
];
