import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { deleteCredential, listCredentials, pinHostKeys, saveCredential } from "./manage";
import { credentialSchema, newCredentialSchema, pinSchema } from "./schemas";

export const credentialEndpoints: Endpoint[] = [
  endpoint("GET /api/credentials", {
    summary: "List the workspace's deploy keys, git passwords and registry logins",
    result: pageSchema(credentialSchema),
    handle: async ({ platform, actor }) => wholeList(await listCredentials(platform, actor)),
  }),
  endpoint("POST /api/credentials", {
    summary: "Make a deploy key, or save a password for a git host or a registry",
    body: newCredentialSchema,
    status: 201,
    result: credentialSchema,
    handle: ({ platform, actor, body }) => saveCredential(platform, actor, body),
  }),
  endpoint("POST /api/credentials/{id}/pin", {
    summary: "Pin the SSH host's keys again, after it has changed them",
    body: pinSchema,
    result: credentialSchema,
    handle: ({ platform, actor, id, body }) => pinHostKeys(platform, actor, id, body),
  }),
  endpoint("DELETE /api/credentials/{id}", {
    summary: "Delete a credential",
    handle: ({ platform, actor, id }) => deleteCredential(platform, actor, id),
  }),
];
