import { endpoint, type Endpoint } from "~/features/endpoint";
import { operationSchema } from "~/features/storage/operations/schemas";
import { getPlacement } from "./placement";
import { requestMove } from "./requests";
import { moveSchema, placementSchema } from "./schemas";

export const moveEndpoints: Endpoint[] = [
  endpoint("GET /api/apps/{id}/placement", {
    summary: "Read which nodes run an app and hold its volumes, and where it could go",
    result: placementSchema,
    handle: ({ platform, actor, id }) => getPlacement(platform, actor, id),
  }),
  endpoint("POST /api/apps/{id}/move", {
    summary: "Move an app with its volumes to another node, or restore them there from a backup",
    body: moveSchema,
    status: 202,
    result: operationSchema,
    handle: ({ platform, actor, id, body }) => requestMove(platform, actor, id, body),
  }),
];
