import { pageSchema } from "~/base/input/paging";
import { operation, wholeList, type Operation } from "~/features/endpoint";
import { operationSchema } from "~/features/storage/operations/schemas";
import { runScheduleNow } from "./run";

export const schedulerOperations: Operation[] = [
  operation({
    method: "post",
    path: "/api/backup-schedules/{id}/run",
    summary: "Run a schedule now, and get what it queued. Its next run stays",
    status: 202,
    result: pageSchema(operationSchema),
    handle: async ({ platform, actor, id }) => wholeList(await runScheduleNow(platform, actor, id)),
  }),
];
