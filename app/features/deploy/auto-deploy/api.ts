import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { listDeliveries } from "./deliveries";
import { autoDeployChangeSchema, autoDeploySchema, deliverySchema } from "./schemas";
import { changeAutoDeploy, getAutoDeploy, registerHookAgain, rotateWebhookSecret } from "./settings";

export const autoDeployEndpoints: Endpoint[] = [
  endpoint("GET /api/apps/{id}/auto-deploy", {
    summary: "Read how an app follows pushes, and its webhook addresses",
    result: autoDeploySchema,
    handle: ({ platform, actor, id }) => getAutoDeploy(platform, actor, id),
  }),
  endpoint("PUT /api/apps/{id}/auto-deploy", {
    summary:
      "Turn auto-deploy or polling on or off, or set the watched paths. Fields that are left out keep their values",
    body: autoDeployChangeSchema,
    result: autoDeploySchema,
    handle: ({ platform, actor, id, body }) => changeAutoDeploy(platform, actor, id, body),
  }),
  endpoint("POST /api/apps/{id}/webhook/rotate", {
    summary: "Make a new webhook secret, which is shown this once",
    result: z.object({ secret: z.string() }),
    handle: async ({ platform, actor, id }) => ({ secret: await rotateWebhookSecret(platform, actor, id) }),
  }),
  endpoint("POST /api/apps/{id}/webhook/register", {
    summary: "Register the webhook at the git host again",
    status: 202,
    result: autoDeploySchema,
    handle: ({ platform, actor, id }) => registerHookAgain(platform, actor, id),
  }),
  endpoint("GET /api/apps/{id}/webhook/deliveries", {
    summary: "List recent pushes, with why each did or did not deploy",
    result: pageSchema(deliverySchema),
    handle: async ({ platform, actor, id }) => wholeList(await listDeliveries(platform, actor, id)),
  }),
];
