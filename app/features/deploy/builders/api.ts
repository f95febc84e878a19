import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import {
  builderChoices,
  checkBuilder,
  connectBuilder,
  deleteBuilder,
  listBuilders,
  updateBuilder,
} from "./manage";
import {
  builderChangeSchema,
  builderCheckSchema,
  builderChoiceSchema,
  builderSchema,
  newBuilderSchema,
} from "./schemas";

export const builderEndpoints: Endpoint[] = [
  endpoint("GET /api/builders", {
    summary: "List the Jenkins servers that an app can choose",
    result: pageSchema(builderChoiceSchema),
    handle: async ({ platform }) => wholeList(await builderChoices(platform)),
  }),
  endpoint("GET /api/admin/builders", {
    summary: "List the Jenkins servers, with their settings",
    result: pageSchema(builderSchema),
    handle: async ({ platform, actor }) => wholeList(await listBuilders(platform, actor)),
  }),
  endpoint("POST /api/admin/builders", {
    summary: "Connect a Jenkins server, if its job can take a build",
    body: newBuilderSchema,
    status: 201,
    result: builderSchema,
    handle: ({ platform, actor, body }) => connectBuilder(platform, actor, body),
  }),
  endpoint("PATCH /api/admin/builders/{id}", {
    summary: "Change a Jenkins server's settings",
    body: builderChangeSchema,
    result: builderSchema,
    handle: ({ platform, actor, id, body }) => updateBuilder(platform, actor, id, body),
  }),
  endpoint("POST /api/admin/builders/{id}/check", {
    summary: "Ask a Jenkins server whether its job can take a build",
    result: builderCheckSchema,
    handle: ({ platform, actor, id }) => checkBuilder(platform, actor, id),
  }),
  endpoint("DELETE /api/admin/builders/{id}", {
    summary: "Disconnect a Jenkins server that no app uses",
    handle: ({ platform, actor, id }) => deleteBuilder(platform, actor, id),
  }),
];
