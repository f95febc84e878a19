import { operation, type Operation } from "~/features/endpoint";
import { operationSchema } from "~/features/storage/operations/schemas";
import { drillSchema, requestDrill } from "./requests";

export const drillOperations: Operation[] = [
  operation({
    method: "post",
    path: "/api/backups/{id}/drill",
    summary: "Prove a backup: restore it from its destination into a sandbox, and start the app on it",
    body: drillSchema,
    status: 202,
    result: operationSchema,
    handle: ({ platform, actor, id, body }) => requestDrill(platform, actor, id, body),
  }),
];
