import { operation, type Operation } from "~/features/endpoint";
import { changeChecklist, checklistChangeSchema, checklistSchema, getChecklist } from "./checklist";

export const checklistOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/workspace/checklist",
    summary: "Read which of its first steps the workspace has taken",
    result: checklistSchema,
    handle: ({ platform, actor }) => getChecklist(platform, actor),
  }),
  operation({
    method: "patch",
    path: "/api/workspace/checklist",
    summary: "Hide the checklist, or show it again",
    body: checklistChangeSchema,
    result: checklistSchema,
    handle: ({ platform, actor, body }) => changeChecklist(platform, actor, body),
  }),
];
