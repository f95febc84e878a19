import * as z from "zod";
import { endpoint, type Endpoint } from "~/features/endpoint";
import { operationSchema } from "~/features/storage/operations/schemas";
import {
  deleteBackupCommands,
  getBackupCommands,
  requestCustomBackup,
  requestCustomRestore,
  saveBackupCommands,
} from "./manage";
import { backupCommandsSchema, backupCommandsViewSchema, customRestoreSchema } from "./schemas";

export const backupCommandEndpoints: Endpoint[] = [
  endpoint("GET /api/apps/{id}/provider", {
    summary: "Read an app's custom backup commands, and their backups",
    result: backupCommandsViewSchema,
    handle: ({ platform, actor, id }) => getBackupCommands(platform, actor, id),
  }),
  endpoint("PUT /api/apps/{id}/provider", {
    summary: "Set the commands that back up and restore data that Keelson cannot see",
    body: backupCommandsSchema,
    result: backupCommandsViewSchema,
    handle: ({ platform, actor, id, body }) => saveBackupCommands(platform, actor, id, body),
  }),
  endpoint("DELETE /api/apps/{id}/provider", {
    summary: "Remove an app's custom backup commands",
    handle: ({ platform, actor, id }) => deleteBackupCommands(platform, actor, id),
  }),
  endpoint("POST /api/apps/{id}/provider/backups", {
    summary: "Run the custom backup command with the next number",
    status: 202,
    result: operationSchema,
    handle: ({ platform, actor, id }) => requestCustomBackup(platform, actor, id),
  }),
  endpoint("POST /api/apps/{id}/provider/restore", {
    summary: "Restore a chosen number once, by a restart or at the next start",
    body: customRestoreSchema,
    status: 202,
    result: z.object({ deployment_id: z.string().nullable() }),
    handle: ({ platform, actor, id, body }) => requestCustomRestore(platform, actor, id, body),
  }),
];
