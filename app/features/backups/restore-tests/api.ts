import { endpoint, type Endpoint } from "~/features/endpoint";
import { operationSchema } from "~/features/storage/operations/schemas";
import { requestRestoreTest, restoreTestSchema } from "./requests";

export const restoreTestEndpoints: Endpoint[] = [
  endpoint("POST /api/backups/{id}/drill", {
    summary: "Prove a backup: restore it from its destination into a sandbox, and start the app on it",
    body: restoreTestSchema,
    status: 202,
    result: operationSchema,
    handle: ({ platform, actor, id, body }) => requestRestoreTest(platform, actor, id, body),
  }),
];
