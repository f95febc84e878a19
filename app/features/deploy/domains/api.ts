import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { endpoint, type Endpoint } from "~/features/endpoint";
import { verifyDomain } from "./checks";
import { addDomain, removeDomain, updateDomain } from "./claims";
import { getDomain, listDomains } from "./queries";
import { domainChangeSchema, domainSchema, domainsQuery, newDomainSchema } from "./schemas";

export const domainEndpoints: Endpoint[] = [
  endpoint({
    method: "post",
    path: "/api/domains",
    summary: "Add a domain to an app. It is routed once its TXT record is found",
    body: newDomainSchema,
    status: 201,
    result: domainSchema,
    handle: ({ platform, actor, body }) => addDomain(platform, actor, body),
  }),
  endpoint({
    method: "get",
    path: "/api/domains",
    summary: "List the workspace's domains, by name",
    query: domainsQuery,
    result: pageSchema(domainSchema),
    handle: ({ platform, actor, query }) => listDomains(platform, actor, query),
  }),
  endpoint({
    method: "get",
    path: "/api/domains/{id}",
    summary: "Read a domain, with what DNS last answered and its certificate's state",
    result: domainSchema,
    handle: ({ platform, actor, id }) => getDomain(platform, actor, id),
  }),
  endpoint({
    method: "post",
    path: "/api/domains/{id}/verify",
    summary: "Look for the TXT record now. If `verified` stays false, `dns.proof` says why",
    result: domainSchema,
    handle: ({ platform, actor, id }) => verifyDomain(platform, actor, id),
  }),
  endpoint({
    method: "patch",
    path: "/api/domains/{id}",
    summary: "Make a domain primary or not, or move it to another app",
    body: domainChangeSchema,
    result: domainSchema,
    handle: ({ platform, actor, id, body }) => updateDomain(platform, actor, id, body),
  }),
  endpoint({
    method: "delete",
    path: "/api/domains/{id}",
    summary: "Remove a domain, which stops being routed at once",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, id }) => removeDomain(platform, actor, id),
  }),
];
