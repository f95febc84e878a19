import { changePlanSchema } from "~/features/control/change-plans/plan";
import { operation, type Operation } from "~/features/endpoint";
import { previewRollback, rollBackApp } from "./rollback";
import { deploymentSchema, rollbackChoicesSchema, rollbackSchema } from "./schemas";

export const rollbackOperations: Operation[] = [
  operation({
    method: "post",
    path: "/api/apps/{id}/rollback/plan",
    summary: "List what a rollback would change, with the names of the variables that differ",
    body: rollbackChoicesSchema,
    result: changePlanSchema,
    handle: ({ platform, actor, id, body }) => previewRollback(platform, actor, id, body),
  }),
  operation({
    method: "post",
    path: "/api/apps/{id}/rollback",
    summary: "Go back to an earlier release, with no build",
    body: rollbackSchema,
    status: 202,
    result: deploymentSchema,
    handle: ({ platform, actor, id, body }) => rollBackApp(platform, actor, id, body),
  }),
];
