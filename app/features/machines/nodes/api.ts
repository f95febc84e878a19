import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
import { changeNode, checkEngine, connectEngine, disconnectEngine, removeNode } from "./manage";
import { describeJoining, getNode, listNodes } from "./queries";
import { listRegions, regionNodeSchema } from "./regions";
import { engineSchema, joiningSchema, nodeChangeSchema, nodeSchema } from "./schemas";

export const nodeEndpoints: Endpoint[] = [
  endpoint("GET /api/regions", {
    summary: "List the nodes that are up, with their regions and load",
    result: pageSchema(regionNodeSchema),
    handle: async ({ platform }) => wholeList(await listRegions(platform)),
  }),
  endpoint("GET /api/admin/swarm", {
    summary: "Read the commands that a new node runs",
    result: joiningSchema,
    handle: ({ platform, actor }) => describeJoining(platform, actor),
  }),
  endpoint("GET /api/admin/nodes", {
    summary: "List all nodes, with their state and apps",
    result: pageSchema(nodeSchema),
    handle: async ({ platform, actor }) => wholeList(await listNodes(platform, actor)),
  }),
  endpoint("GET /api/admin/nodes/{id}", {
    summary: "Read a node",
    result: nodeSchema,
    handle: ({ platform, actor, id }) => getNode(platform, actor, id),
  }),
  endpoint("PATCH /api/admin/nodes/{id}", {
    summary: "Change a node's region, drain it, or let it take apps again",
    body: nodeChangeSchema,
    result: nodeSchema,
    handle: ({ platform, actor, id, body }) => changeNode(platform, actor, id, body),
  }),
  endpoint("DELETE /api/admin/nodes/{id}", {
    summary: "Remove a node that is empty or down",
    handle: ({ platform, actor, id }) => removeNode(platform, actor, id),
  }),
  endpoint("PUT /api/admin/nodes/{id}/engine", {
    summary: "Connect a node's engine, over SSH or mutual TLS",
    body: engineSchema,
    result: nodeSchema,
    handle: ({ platform, actor, id, body }) => connectEngine(platform, actor, id, body),
  }),
  endpoint("POST /api/admin/nodes/{id}/engine/check", {
    summary: "Try a node's engine now",
    result: nodeSchema,
    handle: ({ platform, actor, id }) => checkEngine(platform, actor, id),
  }),
  endpoint("DELETE /api/admin/nodes/{id}/engine", {
    summary: "Forget how a node's engine is reached",
    handle: ({ platform, actor, id }) => disconnectEngine(platform, actor, id),
  }),
];
