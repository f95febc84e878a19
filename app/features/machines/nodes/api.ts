import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { operation, wholeList, type Operation } from "~/features/endpoint";
import { changeNode, checkEngine, connectEngine, disconnectEngine, removeNode } from "./manage";
import { describeJoining, getNode, listNodes } from "./queries";
import { listRegions, regionNodeSchema } from "./regions";
import { engineSchema, joiningSchema, nodeChangeSchema, nodeSchema } from "./schemas";

export const fleetOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/regions",
    summary: "List the nodes that are up, with their regions and load",
    result: pageSchema(regionNodeSchema),
    handle: async ({ platform }) => wholeList(await listRegions(platform)),
  }),
  operation({
    method: "get",
    path: "/api/admin/swarm",
    summary: "Read the commands that a new node runs",
    result: joiningSchema,
    handle: ({ platform, actor }) => describeJoining(platform, actor),
  }),
  operation({
    method: "get",
    path: "/api/admin/nodes",
    summary: "List all nodes, with their state and apps",
    result: pageSchema(nodeSchema),
    handle: async ({ platform, actor }) => wholeList(await listNodes(platform, actor)),
  }),
  operation({
    method: "get",
    path: "/api/admin/nodes/{id}",
    summary: "Read a node",
    result: nodeSchema,
    handle: ({ platform, actor, id }) => getNode(platform, actor, id),
  }),
  operation({
    method: "patch",
    path: "/api/admin/nodes/{id}",
    summary: "Change a node's region, drain it, or let it take apps again",
    body: nodeChangeSchema,
    result: nodeSchema,
    handle: ({ platform, actor, id, body }) => changeNode(platform, actor, id, body),
  }),
  operation({
    method: "delete",
    path: "/api/admin/nodes/{id}",
    summary: "Remove a node that is empty or down",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, id }) => removeNode(platform, actor, id),
  }),
  operation({
    method: "put",
    path: "/api/admin/nodes/{id}/engine",
    summary: "Connect a node's engine, over SSH or mutual TLS",
    body: engineSchema,
    result: nodeSchema,
    handle: ({ platform, actor, id, body }) => connectEngine(platform, actor, id, body),
  }),
  operation({
    method: "post",
    path: "/api/admin/nodes/{id}/engine/check",
    summary: "Try a node's engine now",
    result: nodeSchema,
    handle: ({ platform, actor, id }) => checkEngine(platform, actor, id),
  }),
  operation({
    method: "delete",
    path: "/api/admin/nodes/{id}/engine",
    summary: "Forget how a node's engine is reached",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, id }) => disconnectEngine(platform, actor, id),
  }),
];
