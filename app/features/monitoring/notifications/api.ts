import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { alertAudienceSchema } from "./audience";
import {
  createWebhook,
  deleteWebhook,
  getAlertAudience,
  getWebhook,
  listDeliveries,
  listWebhooks,
  rotateSigningSecret,
  sendAgain,
  sendTest,
  updateWebhook,
} from "./manage";
import {
  deliverySchema,
  newWebhookSchema,
  signingSecretSchema,
  webhookChangeSchema,
  webhookSchema,
} from "./schemas";

export const notificationEndpoints: Endpoint[] = [
  endpoint("GET /api/alert-audience", {
    summary: "Whether a working channel is told of each app's alerts",
    result: alertAudienceSchema,
    handle: ({ platform, actor }) => getAlertAudience(platform, actor),
  }),
  endpoint("GET /api/webhooks", {
    summary: "List the workspace's notification channels",
    result: pageSchema(webhookSchema),
    handle: async ({ platform, actor }) => wholeList(await listWebhooks(platform, actor)),
  }),
  endpoint("POST /api/webhooks", {
    summary: "Create a notification channel, and subscribe it to events",
    body: newWebhookSchema,
    status: 201,
    result: webhookSchema.extend(signingSecretSchema.shape),
    handle: ({ platform, actor, body }) => createWebhook(platform, actor, body),
  }),
  endpoint("GET /api/webhooks/{id}", {
    summary: "Read a notification channel",
    result: webhookSchema,
    handle: ({ platform, actor, id }) => getWebhook(platform, actor, id),
  }),
  endpoint("PATCH /api/webhooks/{id}", {
    summary: "Change, pause or resume a notification channel",
    body: webhookChangeSchema,
    result: webhookSchema,
    handle: ({ platform, actor, id, body }) => updateWebhook(platform, actor, id, body),
  }),
  endpoint("POST /api/webhooks/{id}/test", {
    summary: "Send a test message, and wait for the channel's response",
    result: deliverySchema,
    handle: ({ platform, actor, id }) => sendTest(platform, actor, id),
  }),
  endpoint("POST /api/webhooks/{id}/rotate", {
    summary: "Replace the signing secret",
    result: signingSecretSchema,
    handle: ({ platform, actor, id }) => rotateSigningSecret(platform, actor, id),
  }),
  endpoint("GET /api/webhooks/{id}/deliveries", {
    summary: "The last 50 deliveries, newest first",
    result: pageSchema(deliverySchema),
    handle: async ({ platform, actor, id }) => wholeList(await listDeliveries(platform, actor, id)),
  }),
  endpoint("POST /api/webhooks/{id}/deliveries/{delivery_id}/redeliver", {
    summary: "Send a delivery again",
    status: 202,
    result: deliverySchema,
    handle: ({ platform, actor, id, params }) => sendAgain(platform, actor, id, params.delivery_id ?? ""),
  }),
  endpoint("DELETE /api/webhooks/{id}", {
    summary: "Delete a notification channel, with its deliveries",
    handle: ({ platform, actor, id }) => deleteWebhook(platform, actor, id),
  }),
];
