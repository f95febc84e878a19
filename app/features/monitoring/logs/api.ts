import { pageSchema } from "~/base/input/paging";
import { endpoint, type Endpoint } from "~/features/endpoint";
import { downloadRuntimeLog, followRuntimeLog, readRuntimeLog } from "./reader";
import { runtimeLineSchema, runtimeLogQuery } from "./schemas";

export const logEndpoints: Endpoint[] = [
  endpoint("GET /api/apps/{id}/logs/runtime", {
    summary: "Read an app's output: the latest lines, or those from `since` on",
    query: runtimeLogQuery,
    result: pageSchema(runtimeLineSchema),
    handle: ({ platform, actor, id, query }) => readRuntimeLog(platform, actor, id, query),
  }),
  endpoint("GET /api/apps/{id}/logs/runtime/stream", {
    summary: "Follow an app's output as `lines` events",
    query: runtimeLogQuery,
    open: ({ platform, actor, id, query }) => followRuntimeLog(platform, actor, id, query),
  }),
  endpoint("GET /api/logs/runtime", {
    summary: "Read the output of all the workspace's apps",
    query: runtimeLogQuery,
    result: pageSchema(runtimeLineSchema),
    handle: ({ platform, actor, query }) => readRuntimeLog(platform, actor, null, query),
  }),
  endpoint("GET /api/logs/runtime/stream", {
    summary: "Follow the output of all the workspace's apps as `lines` events",
    query: runtimeLogQuery,
    open: ({ platform, actor, query }) => followRuntimeLog(platform, actor, null, query),
  }),
  endpoint("GET /api/logs/runtime/download", {
    summary: "Download every line that the filters match, as a text file",
    query: runtimeLogQuery.omit({ limit: true, cursor: true }),
    mediaType: "text/plain",
    download: ({ platform, actor, query }) => downloadRuntimeLog(platform, actor, query),
  }),
];
