import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { changeAlert, getAlert, listAlerts } from "./manage";
import { changeAlertRules, listAlertRules } from "./rules";
import {
  alertChangeSchema,
  alertPageSchema,
  alertQuery,
  alertSchema,
  ruleChangesSchema,
  ruleSchema,
} from "./schemas";

export const alertEndpoints: Endpoint[] = [
  endpoint("GET /api/alerts", {
    summary: "List alerts, newest first",
    query: alertQuery,
    result: alertPageSchema,
    handle: ({ platform, actor, query }) => listAlerts(platform, actor, query),
  }),
  endpoint("GET /api/alerts/{id}", {
    summary: "Read an alert",
    result: alertSchema,
    handle: ({ platform, actor, id }) => getAlert(platform, actor, id),
  }),
  endpoint("PATCH /api/alerts/{id}", {
    summary: "Acknowledge, resolve or reopen an alert",
    body: alertChangeSchema,
    result: alertSchema,
    handle: ({ platform, actor, id, body }) => changeAlert(platform, actor, id, body),
  }),
  endpoint("GET /api/apps/{id}/alert-rules", {
    summary: "An app's alert rules, one of each kind",
    result: pageSchema(ruleSchema),
    handle: async ({ platform, actor, id }) => wholeList(await listAlertRules(platform, actor, id)),
  }),
  endpoint("PUT /api/apps/{id}/alert-rules", {
    summary: "Change some of an app's alert rules",
    body: ruleChangesSchema,
    result: pageSchema(ruleSchema),
    handle: async ({ platform, actor, id, body }) =>
      wholeList(await changeAlertRules(platform, actor, id, body)),
  }),
];
