import { endpoint, type Endpoint } from "~/features/endpoint";
import { changeChecklist, checklistChangeSchema, checklistSchema, getChecklist } from "./checklist";

export const checklistEndpoints: Endpoint[] = [
  endpoint("GET /api/workspace/checklist", {
    summary: "Read the workspace's getting-started checklist",
    result: checklistSchema,
    handle: ({ platform, actor }) => getChecklist(platform, actor),
  }),
  endpoint("PATCH /api/workspace/checklist", {
    summary: "Hide the checklist, or show it again",
    body: checklistChangeSchema,
    result: checklistSchema,
    handle: ({ platform, actor, body }) => changeChecklist(platform, actor, body),
  }),
];
