import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import {
  newScheduleSchema,
  scheduleChangeSchema,
  scheduleSchema,
} from "~/features/storage/destinations/schemas";
import { inBothScopes } from "~/features/storage/operations/api";
import { operationSchema } from "~/features/storage/operations/schemas";
import {
  createSchedule,
  deleteSchedule,
  findSchedule,
  listSchedules,
  scheduleView,
  updateSchedule,
} from "./manage";
import { runScheduleNow } from "./run";

export const scheduleEndpoints: Endpoint[] = [
  ...inBothScopes((scope, prefix, whose) =>
    endpoint(`GET ${prefix}backup-schedules`, {
      summary: `List ${whose} schedules of backups, restore tests, prunes and checks`,
      result: pageSchema(scheduleSchema),
      handle: async ({ platform, actor }) => wholeList(await listSchedules(platform, actor, scope)),
    }),
  ),
  ...inBothScopes((scope, prefix, whose) =>
    endpoint(`POST ${prefix}backup-schedules`, {
      summary: `Add to ${whose} schedules`,
      body: newScheduleSchema,
      status: 201,
      result: scheduleSchema,
      handle: ({ platform, actor, body }) => createSchedule(platform, actor, scope, body),
    }),
  ),
  endpoint("GET /api/backup-schedules/{id}", {
    summary: "Read a schedule",
    result: scheduleSchema,
    handle: async ({ platform, actor, id }) => scheduleView(await findSchedule(platform.db, actor, id)),
  }),
  endpoint("PATCH /api/backup-schedules/{id}", {
    summary: "Change a schedule. A new retention applies after its next good backup",
    body: scheduleChangeSchema,
    result: scheduleSchema,
    handle: ({ platform, actor, id, body }) => updateSchedule(platform, actor, id, body),
  }),
  endpoint("DELETE /api/backup-schedules/{id}", {
    summary: "Delete a schedule. Its backups stay",
    handle: ({ platform, actor, id }) => deleteSchedule(platform, actor, id),
  }),
  endpoint("POST /api/backup-schedules/{id}/run", {
    summary: "Run a schedule now, and get what it queued. Its next run stays",
    status: 202,
    result: pageSchema(operationSchema),
    handle: async ({ platform, actor, id }) => wholeList(await runScheduleNow(platform, actor, id)),
  }),
];
