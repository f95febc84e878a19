import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { frameworkChoices } from "~/features/apps/apps/schemas";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { inspectionRequest, inspectionSchema, inspectRepository } from "./inspect";

export const sourceEndpoints: Endpoint[] = [
  endpoint("GET /api/frameworks", {
    summary: "List the frameworks that Keelson builds without a Dockerfile",
    result: pageSchema(z.object({ id: z.string(), name: z.string(), language: z.string().nullable() })),
    handle: async () => wholeList(frameworkChoices),
  }),
  endpoint("POST /api/repos/inspect", {
    summary: "Detect how a repository is built and what it needs, without making an app",
    body: inspectionRequest,
    result: inspectionSchema,
    handle: ({ platform, actor, body }) => inspectRepository(platform, actor, body),
  }),
];
