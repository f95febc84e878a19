import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { operation, wholeList, type Operation } from "~/features/endpoint";
import { inBothScopes } from "../operations/api";
import {
  createDestination,
  deleteDestination,
  getDestination,
  listDestinations,
  pauseDestination,
  testDestination,
  updateDestination,
} from "./manage";
import { recoveryKit } from "./recovery-kit";
import {
  destinationChangeSchema,
  destinationSchema,
  destinationTestSchema,
  newDestinationSchema,
} from "./schemas";

export const destinationOperations: Operation[] = [
  ...inBothScopes((scope, prefix, whose) =>
    operation({
      method: "get",
      path: `${prefix}backup-destinations`,
      summary: `List ${whose} backup destinations`,
      result: pageSchema(destinationSchema),
      handle: async ({ platform, actor }) => wholeList(await listDestinations(platform, actor, scope)),
    }),
  ),
  ...inBothScopes((scope, prefix, whose) =>
    operation({
      method: "post",
      path: `${prefix}backup-destinations`,
      summary: `Make or connect a restic repository for ${whose} backups, after a test of writing, reading and deleting`,
      body: newDestinationSchema,
      status: 201,
      result: destinationSchema,
      handle: ({ platform, actor, body }) => createDestination(platform, actor, scope, body),
    }),
  ),
  operation({
    method: "get",
    path: "/api/backup-destinations/{id}",
    summary: "Read a destination",
    result: destinationSchema,
    handle: ({ platform, actor, id }) => getDestination(platform, actor, id),
  }),
  operation({
    method: "patch",
    path: "/api/backup-destinations/{id}",
    summary: "Change how a destination is reached. It must stay the same repository",
    body: destinationChangeSchema,
    result: destinationSchema,
    handle: ({ platform, actor, id, body }) => updateDestination(platform, actor, id, body),
  }),
  operation({
    method: "post",
    path: "/api/backup-destinations/{id}/test",
    summary: "Test writing, reading and deleting at a destination",
    body: destinationTestSchema,
    result: destinationSchema,
    handle: ({ platform, actor, id, body }) => testDestination(platform, actor, id, body),
  }),
  ...(["pause", "resume"] as const).map((verb) =>
    operation({
      method: "post",
      path: `/api/backup-destinations/{id}/${verb}`,
      summary:
        verb === "pause"
          ? "Write no more backups to a destination. Those that it has can still be restored"
          : "Write backups to a paused destination again",
      result: destinationSchema,
      handle: ({ platform, actor, id }) => pauseDestination(platform, actor, id, verb === "pause"),
    }),
  ),
  operation({
    method: "post",
    path: "/api/backup-destinations/{id}/recovery-kit",
    summary: "Make a shell file, with the secrets, with which plain restic reads the repository",
    result: z.object({ content: z.string() }),
    handle: async ({ platform, actor, id }) => ({ content: await recoveryKit(platform, actor, id) }),
  }),
  operation({
    method: "delete",
    path: "/api/backup-destinations/{id}",
    summary: "Forget a destination. Its repository is left as it is",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, id }) => deleteDestination(platform, actor, id),
  }),
];
