import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { identitySchema, listIdentities, unlinkIdentity } from "./identities";

export const identityEndpoints: Endpoint[] = [
  endpoint({
    method: "get",
    path: "/api/me/identities",
    summary: "List the sign-in providers, and which of them are linked",
    result: pageSchema(identitySchema),
    handle: async ({ platform, actor }) => wholeList(await listIdentities(platform, actor)),
  }),
  endpoint({
    method: "delete",
    path: "/api/me/identities/{provider}",
    summary: "Unlink a sign-in provider",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, params }) => unlinkIdentity(platform, actor, params.provider ?? ""),
  }),
];
