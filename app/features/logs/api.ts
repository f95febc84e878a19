import { pageSchema } from "~/base/paging";
import { operation, type Operation } from "../operation";
import { followRuntimeLog, readRuntimeLog } from "./reader";
import { logQuery, runtimeLineSchema } from "./schemas";

export const logOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/apps/{id}/logs/runtime",
    summary: "Read an app's output: the latest lines, or those from `since` on",
    query: logQuery,
    result: pageSchema(runtimeLineSchema),
    handle: ({ platform, actor, id, query }) => readRuntimeLog(platform, actor, id, query),
  }),
  {
    method: "get",
    path: "/api/apps/{id}/logs/runtime/stream",
    summary: "Follow an app's output as `lines` events",
    query: logQuery,
    open: ({ platform, actor, id, query }) => followRuntimeLog(platform, actor, id, query),
  },
  operation({
    method: "get",
    path: "/api/logs/runtime",
    summary: "Read the output of all the workspace's apps",
    query: logQuery,
    result: pageSchema(runtimeLineSchema),
    handle: ({ platform, actor, query }) => readRuntimeLog(platform, actor, null, query),
  }),
];
