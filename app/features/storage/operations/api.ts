import { pageSchema } from "~/base/input/paging";
import { endpoint, type Endpoint } from "~/features/endpoint";
import { cancelOperation, getOperation, listOperations } from "./queries";
import { operationSchema, operationsQuery } from "./schemas";
import type { Scope } from "./scope";

/** The same route for a workspace and, under /api/admin, for the platform. */
export function inBothScopes(
  define: (scope: Scope, prefix: "/api/" | "/api/admin/", whose: string) => Endpoint,
): Endpoint[] {
  return [
    define("workspace", "/api/", "the workspace's"),
    define("platform", "/api/admin/", "the platform's"),
  ];
}

export const operationEndpoints: Endpoint[] = [
  ...inBothScopes((scope, prefix, whose) =>
    endpoint(`GET ${prefix}operations`, {
      summary: `List ${whose} backups, restores, restore tests and other long work, newest first`,
      query: operationsQuery,
      result: pageSchema(operationSchema),
      handle: ({ platform, actor, query }) => listOperations(platform, actor, scope, query),
    }),
  ),
  endpoint("GET /api/operations/{id}", {
    summary: "Read an operation with its progress",
    result: operationSchema,
    handle: ({ platform, actor, id }) => getOperation(platform, actor, id),
  }),
  endpoint("POST /api/operations/{id}/cancel", {
    summary: "Cancel an operation that has not changed any data yet. It ends as `failed`",
    status: 202,
    result: operationSchema,
    handle: ({ platform, actor, id }) => cancelOperation(platform, actor, id),
  }),
];
