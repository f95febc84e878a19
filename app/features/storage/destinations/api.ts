import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { inBothScopes } from "../operations/api";
import {
  createDestination,
  deleteDestination,
  getDestination,
  listDestinations,
  pauseDestination,
  recoveryKit,
  testDestination,
  updateDestination,
} from "./manage";
import {
  destinationChangeSchema,
  destinationSchema,
  destinationTestSchema,
  newDestinationSchema,
} from "./schemas";

export const destinationEndpoints: Endpoint[] = [
  ...inBothScopes((scope, prefix, whose) =>
    endpoint(`GET ${prefix}backup-destinations`, {
      summary: `List ${whose} backup destinations`,
      result: pageSchema(destinationSchema),
      handle: async ({ platform, actor }) => wholeList(await listDestinations(platform, actor, scope)),
    }),
  ),
  ...inBothScopes((scope, prefix, whose) =>
    endpoint(`POST ${prefix}backup-destinations`, {
      summary: `Make or connect a restic repository for ${whose} backups, after a test of writing, reading and deleting`,
      body: newDestinationSchema,
      status: 201,
      result: destinationSchema,
      handle: ({ platform, actor, body }) => createDestination(platform, actor, scope, body),
    }),
  ),
  endpoint("GET /api/backup-destinations/{id}", {
    summary: "Read a destination",
    result: destinationSchema,
    handle: ({ platform, actor, id }) => getDestination(platform, actor, id),
  }),
  endpoint("PATCH /api/backup-destinations/{id}", {
    summary: "Change how a destination is reached. It must stay the same restic repository",
    body: destinationChangeSchema,
    result: destinationSchema,
    handle: ({ platform, actor, id, body }) => updateDestination(platform, actor, id, body),
  }),
  endpoint("POST /api/backup-destinations/{id}/test", {
    summary: "Test writing, reading and deleting at a destination",
    body: destinationTestSchema,
    result: destinationSchema,
    handle: ({ platform, actor, id, body }) => testDestination(platform, actor, id, body),
  }),
  ...(["pause", "resume"] as const).map((verb) =>
    endpoint(`POST /api/backup-destinations/{id}/${verb}`, {
      summary:
        verb === "pause"
          ? "Write no more backups to a destination. Those that it has can still be restored"
          : "Write backups to a paused destination again",
      result: destinationSchema,
      handle: ({ platform, actor, id }) => pauseDestination(platform, actor, id, verb === "pause"),
    }),
  ),
  endpoint("POST /api/backup-destinations/{id}/recovery-kit", {
    summary: "Make a shell file, with the secrets, with which plain restic reads the backups",
    result: z.object({ content: z.string() }),
    handle: async ({ platform, actor, id }) => ({ content: await recoveryKit(platform, actor, id) }),
  }),
  endpoint("DELETE /api/backup-destinations/{id}", {
    summary: "Forget a destination. Its storage location is left as it is",
    handle: ({ platform, actor, id }) => deleteDestination(platform, actor, id),
  }),
];
