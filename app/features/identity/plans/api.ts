import { body } from "~/base/input/fields";
import { pageSchema } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import {
  decidePlanRequest,
  deletePlan,
  listPlans,
  pendingPlanRequests,
  requestPlan,
  savePlan,
} from "./catalogue";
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
  endpoint("GET /api/plans", {
    summary: "List the plans",
    result: pageSchema(planSchema),
    handle: async ({ platform }) => wholeList(await listPlans(platform)),
  }),
  endpoint("POST /api/me/plan-request", {
    summary: "Ask an administrator for another plan",
    body: newPlanRequestSchema,
    status: 201,
    result: planRequestSchema,
    handle: ({ platform, actor, body }) => requestPlan(platform, actor, body),
  }),
  endpoint("PUT /api/admin/plans/{id}", {
    summary: "Create or replace a plan",
    body: planSettingsSchema,
    result: planSchema,
    handle: ({ platform, actor, id, body }) => savePlan(platform, actor, id, body),
  }),
  endpoint("DELETE /api/admin/plans/{id}", {
    summary: "Delete a plan that nobody has",
    handle: ({ platform, actor, id }) => deletePlan(platform, actor, id),
  }),
  endpoint("GET /api/admin/plan-requests", {
    summary: "List the open requests for another plan",
    result: pageSchema(planRequestSchema),
    handle: async ({ platform, actor }) => wholeList(await pendingPlanRequests(platform, actor)),
  }),
  ...(["grant", "decline"] as const).map((decision) =>
    endpoint(`POST /api/admin/users/{id}/plan-request/${decision}`, {
      summary: `${decision === "grant" ? "Grant" : "Decline"} a user's request for another plan`,
      body: decisionSchema,
      handle: ({ platform, actor, id, body }) =>
        decidePlanRequest(platform, actor, id, decision, parse(decisionSchema, body).plan_id),
    }),
  ),
];
