import * as z from "zod";
import { operation, type Operation } from "~/features/endpoint";
import { operationSchema } from "../operations/schemas";
import {
  deleteProvider,
  getProvider,
  requestProviderBackup,
  requestProviderRestore,
  saveProvider,
} from "./manage";
import { providerRestoreSchema, providerSchema, providerSettingsSchema } from "./schemas";

export const providerOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/apps/{id}/provider",
    summary: "Read an app's own backup and restore commands, and their backups",
    result: providerSchema,
    handle: ({ platform, actor, id }) => getProvider(platform, actor, id),
  }),
  operation({
    method: "put",
    path: "/api/apps/{id}/provider",
    summary: "Set the commands that back up and restore data that Keelson cannot see",
    body: providerSettingsSchema,
    result: providerSchema,
    handle: ({ platform, actor, id, body }) => saveProvider(platform, actor, id, body),
  }),
  operation({
    method: "delete",
    path: "/api/apps/{id}/provider",
    summary: "Remove an app's provider",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, id }) => deleteProvider(platform, actor, id),
  }),
  operation({
    method: "post",
    path: "/api/apps/{id}/provider/backups",
    summary: "Run the provider's backup command with the next number",
    status: 202,
    result: operationSchema,
    handle: ({ platform, actor, id }) => requestProviderBackup(platform, actor, id),
  }),
  operation({
    method: "post",
    path: "/api/apps/{id}/provider/restore",
    summary: "Restore a chosen number once, by a restart or at the next start",
    body: providerRestoreSchema,
    status: 202,
    result: z.object({ deployment_id: z.string().nullable() }),
    handle: ({ platform, actor, id, body }) => requestProviderRestore(platform, actor, id, body),
  }),
];
