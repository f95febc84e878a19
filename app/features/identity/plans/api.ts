import * as z from "zod";
import { body } from "~/base/input/fields";
import { pageSchema } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { deletePlan, listPlans, savePlan } from "./catalogue";
import { decidePlanRequest, pendingPlanRequests, requestPlan } from "./requests";
import {
  newPlanRequestSchema,
  planIdField,
  planRequestSchema,
  planSchema,
  planSettingsSchema,
} from "./schemas";

const decisionSchema = body({
  plan_id: planIdField.optional().describe("Refuses if the request is now for another plan."),
});

export const planEndpoints: Endpoint[] = [
  endpoint({
    method: "get",
    path: "/api/plans",
    summary: "List the plans",
    result: pageSchema(planSchema),
    handle: async ({ platform }) => wholeList(await listPlans(platform)),
  }),
  endpoint({
    method: "post",
    path: "/api/me/plan-request",
    summary: "Ask an administrator for another plan",
    body: newPlanRequestSchema,
    status: 201,
    result: planRequestSchema,
    handle: ({ platform, actor, body }) => requestPlan(platform, actor, body),
  }),
  endpoint({
    method: "put",
    path: "/api/admin/plans/{id}",
    summary: "Create or replace a plan",
    body: planSettingsSchema,
    result: planSchema,
    handle: ({ platform, actor, id, body }) => savePlan(platform, actor, id, body),
  }),
  endpoint({
    method: "delete",
    path: "/api/admin/plans/{id}",
    summary: "Delete a plan that nobody has",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, id }) => deletePlan(platform, actor, id),
  }),
  endpoint({
    method: "get",
    path: "/api/admin/plan-requests",
    summary: "List the open requests for another plan",
    result: pageSchema(planRequestSchema),
    handle: async ({ platform, actor }) => wholeList(await pendingPlanRequests(platform, actor)),
  }),
  ...(["grant", "decline"] as const).map((decision) =>
    endpoint({
      method: "post",
      path: `/api/admin/users/{id}/plan-request/${decision}`,
      summary: `${decision === "grant" ? "Grant" : "Decline"} a user's request for another plan`,
      body: decisionSchema,
      status: 204,
      result: z.void(),
      handle: ({ platform, actor, id, body }) =>
        decidePlanRequest(platform, actor, id, decision, parse(decisionSchema, body).plan_id),
    }),
  ),
];
