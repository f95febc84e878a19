import * as z from "zod";
import { endpoint, type Endpoint } from "~/features/endpoint";
import { backupSchema } from "../backups/schemas";
import { confirmRecovery, platformBackupSchema, recoveryState, requestPlatformBackup } from "./requests";

export const recoveryEndpoints: Endpoint[] = [
  endpoint("POST /api/admin/backups", {
    summary: "Back up the whole platform, with all app data",
    body: platformBackupSchema,
    status: 202,
    result: backupSchema,
    handle: ({ platform, actor, body }) => requestPlatformBackup(platform, actor, body),
  }),
  endpoint("GET /api/admin/recovery", {
    summary: "See whether this installation was recovered, and awaits a confirmation",
    result: z.object({ awaits_confirmation: z.boolean() }),
    handle: ({ platform, actor }) => recoveryState(platform, actor),
  }),
  endpoint("POST /api/admin/recovery/confirm", {
    summary: "Confirm that the original installation is gone, so that this one may remove expired backups",
    handle: ({ platform, actor }) => confirmRecovery(platform, actor),
  }),
];
