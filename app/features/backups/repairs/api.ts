import { changePlanSchema } from "~/features/control/change-plans/plan";
import { endpoint, type Endpoint } from "~/features/endpoint";
import { operationSchema } from "~/features/storage/operations/schemas";
import { previewRepair, repairChoicesSchema, repairSchema, requestRepair } from "./requests";

export const repairEndpoints: Endpoint[] = [
  endpoint("POST /api/backup-destinations/{id}/repair/plan", {
    summary: "List the backups that the repair of a damaged destination may have to remove",
    body: repairChoicesSchema,
    result: changePlanSchema,
    handle: ({ platform, actor, id, body }) => previewRepair(platform, actor, id, body),
  }),
  endpoint("POST /api/backup-destinations/{id}/repair", {
    summary: "Repair a damaged destination, then take fresh backups to it and prove them",
    body: repairSchema,
    status: 202,
    result: operationSchema,
    handle: ({ platform, actor, id, body }) => requestRepair(platform, actor, id, body),
  }),
];
