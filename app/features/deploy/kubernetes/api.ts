import { pageSchema } from "~/base/input/paging";
import { endpoint, wholeList, type Endpoint } from "~/features/endpoint";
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

export const clusterEndpoints: Endpoint[] = [
  endpoint("GET /api/clusters", {
    summary: "List the Kubernetes clusters that an app can deploy to",
    result: pageSchema(clusterChoiceSchema),
    handle: async ({ platform }) => wholeList(await clusterChoices(platform)),
  }),
  endpoint("GET /api/admin/clusters", {
    summary: "List the clusters with their settings",
    result: pageSchema(clusterSchema),
    handle: async ({ platform, actor }) => wholeList(await listClusters(platform, actor)),
  }),
  endpoint("POST /api/admin/clusters", {
    summary: "Connect a cluster",
    body: newClusterSchema,
    status: 201,
    result: clusterSchema,
    handle: ({ platform, actor, body }) => createCluster(platform, actor, body),
  }),
  endpoint("GET /api/admin/clusters/{id}", {
    summary: "Get a cluster",
    result: clusterSchema,
    handle: ({ platform, actor, id }) => getCluster(platform, actor, id),
  }),
  endpoint("PATCH /api/admin/clusters/{id}", {
    summary: "Change a cluster. Secrets that are left out stay",
    body: clusterChangeSchema,
    result: clusterSchema,
    handle: ({ platform, actor, id, body }) => updateCluster(platform, actor, id, body),
  }),
  endpoint("POST /api/admin/clusters/{id}/test", {
    summary: "Try a cluster's manifest repository and Argo CD",
    result: pageSchema(findingSchema),
    handle: async ({ platform, actor, id }) => wholeList(await testCluster(platform, actor, id)),
  }),
  endpoint("DELETE /api/admin/clusters/{id}", {
    summary: "Forget a cluster that no app uses",
    handle: ({ platform, actor, id }) => deleteCluster(platform, actor, id),
  }),
];
