import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { identitySchema, listIdentities, unlinkIdentity } from "./identities";

export const identityEndpoints: Endpoint[] = [
  endpoint("GET /api/me/identities", {
    summary: "List the sign-in providers, and which of them are linked",
    result: pageSchema(identitySchema),
    handle: async ({ platform, actor }) => wholeList(await listIdentities(platform, actor)),
  }),
  endpoint("DELETE /api/me/identities/{provider}", {
    summary: "Unlink a sign-in provider",
    handle: ({ platform, actor, params }) => unlinkIdentity(platform, actor, params.provider ?? ""),
  }),
];
