import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { operation, wholeList, type Operation } from "~/features/endpoint";
import { identitySchema, listIdentities, unlinkIdentity } from "./identities";

export const identityOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/me/identities",
    summary: "List the sign-in providers, and which of them are linked",
    result: pageSchema(identitySchema),
    handle: async ({ platform, actor }) => wholeList(await listIdentities(platform, actor)),
  }),
  operation({
    method: "delete",
    path: "/api/me/identities/{provider}",
    summary: "Unlink a sign-in provider",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, params }) => unlinkIdentity(platform, actor, params.provider ?? ""),
  }),
];
