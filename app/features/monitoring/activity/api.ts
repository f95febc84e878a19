import { pageSchema } from "~/base/input/paging";
import { endpoint, type Endpoint } from "~/features/endpoint";
import { activityQuery, activitySchema, listActivity, listInstallationActivity } from "./feed";

export const activityEndpoints: Endpoint[] = [
  endpoint("GET /api/me/activity", {
    summary: "What happened in this workspace and to the caller's account, newest first",
    query: activityQuery,
    result: pageSchema(activitySchema),
    handle: ({ platform, actor, query }) => listActivity(platform, actor, query),
  }),
  endpoint("GET /api/admin/activity", {
    summary: "What happened to accounts, plans and the installation, newest first",
    query: activityQuery,
    result: pageSchema(activitySchema),
    handle: ({ platform, actor, query }) => listInstallationActivity(platform, actor, query),
  }),
];
