import * as z from "zod";
import { pageSchema } from "~/base/input/paging";
import { operation, wholeList, type Operation } from "~/features/endpoint";
import {
  clusterChoices,
  createCluster,
  deleteCluster,
  getCluster,
  listClusters,
  testCluster,
  updateCluster,
} from "./clusters";
import {
  clusterChangeSchema,
  clusterChoiceSchema,
  clusterSchema,
  findingSchema,
  newClusterSchema,
} from "./schemas";

export const clusterOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/clusters",
    summary: "List the Kubernetes clusters that an app can deploy to",
    result: pageSchema(clusterChoiceSchema),
    handle: async ({ platform }) => wholeList(await clusterChoices(platform)),
  }),
  operation({
    method: "get",
    path: "/api/admin/clusters",
    summary: "List the clusters with their settings",
    result: pageSchema(clusterSchema),
    handle: async ({ platform, actor }) => wholeList(await listClusters(platform, actor)),
  }),
  operation({
    method: "post",
    path: "/api/admin/clusters",
    summary: "Connect a cluster",
    body: newClusterSchema,
    status: 201,
    result: clusterSchema,
    handle: ({ platform, actor, body }) => createCluster(platform, actor, body),
  }),
  operation({
    method: "get",
    path: "/api/admin/clusters/{id}",
    summary: "Get a cluster",
    result: clusterSchema,
    handle: ({ platform, actor, id }) => getCluster(platform, actor, id),
  }),
  operation({
    method: "patch",
    path: "/api/admin/clusters/{id}",
    summary: "Change a cluster. Secrets that are left out stay",
    body: clusterChangeSchema,
    result: clusterSchema,
    handle: ({ platform, actor, id, body }) => updateCluster(platform, actor, id, body),
  }),
  operation({
    method: "post",
    path: "/api/admin/clusters/{id}/test",
    summary: "Try a cluster's manifest repository and Argo CD",
    result: pageSchema(findingSchema),
    handle: async ({ platform, actor, id }) => wholeList(await testCluster(platform, actor, id)),
  }),
  operation({
    method: "delete",
    path: "/api/admin/clusters/{id}",
    summary: "Forget a cluster that no app uses",
    status: 204,
    result: z.void(),
    handle: ({ platform, actor, id }) => deleteCluster(platform, actor, id),
  }),
];
