import { redirect } from "@remix-run/node";
import { Link, useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { whyUnsupported } from "~/features/capabilities";
import { createCluster, listClusters } from "~/features/deploy/kubernetes/clusters";
import { ClusterFields } from "~/features/deploy/kubernetes/components/cluster-fields";
import type { ClusterView } from "~/features/deploy/kubernetes/schemas";
import { Form } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Card } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { Table, type Column } from "~/ui/table";
import { clusterIn } from "~/web/cluster-forms";
import { pageAction, pageLoader } from "~/web/pages";

export const meta = fixedTitle("Clusters");

export const loader = pageLoader(async ({ platform, actor }) => ({
  clusters: await listClusters(platform, actor),
  unusable: whyUnsupported(platform.runtime, "clusters"),
}));

export const action = pageAction({
  create: async ({ platform, actor, form }) =>
    redirect(paths.cluster((await createCluster(platform, actor, clusterIn(form))).id)),
});

const columns: Column<ClusterView>[] = [
  {
    name: "Cluster",
    cell: ({ id, name }) => (
      <Link to={paths.cluster(id)} className="block max-w-56 truncate font-medium hover:underline">
        {name}
      </Link>
    ),
  },
  {
    name: "Manifest repository",
    role: "wide",
    cell: ({ repo_url }) => <code className="block truncate text-xs">{repo_url}</code>,
  },
  {
    name: "Argo CD",
    role: "extra",
    cell: ({ argo_url }) => (argo_url ? new URL(argo_url).host : "No access"),
  },
  { name: "Apps", cell: ({ apps }) => apps },
];

export default function Clusters(): ReactElement {
  const { clusters, unusable } = useLoaderData<typeof loader>();
  return (
    <>
      {unusable && <Notice tone="warn" text={unusable} />}
      {clusters.length > 0 && (
        <Card flush>
          <Table columns={columns} rows={clusters} keyOf={({ id }) => id} />
        </Card>
      )}
      <Card
        title="Connect a Kubernetes cluster"
        description="Keelson commits apps' manifests to a git repository, and the cluster's Argo CD applies them. Every workspace can then deploy there."
      >
        <Form intent="create" submit="Connect cluster" variant="primary">
          <ClusterFields />
        </Form>
      </Card>
    </>
  );
}
