import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { conflict } from "~/base/errors";
import { deleteCluster, getCluster, testCluster, updateCluster } from "~/features/deploy/kubernetes/clusters";
import { ClusterFields } from "~/features/deploy/kubernetes/components/cluster-fields";
import { DeletionCard } from "~/ui/confirm";
import { Form } from "~/ui/form";
import { Copyable } from "~/ui/notice";
import { Card } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { clusterIn } from "~/web/cluster-forms";
import { checkConfirmed, pageAction, pageLoader, savesEdits, saying } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled(data?.name, "Clusters");

export const loader = pageLoader(({ platform, actor, id }) => getCluster(platform, actor, id));

export const action = pageAction({
  save: savesEdits(
    ({ platform, actor, id }) => getCluster(platform, actor, id),
    ({ platform, actor, id, form }) =>
      updateCluster(platform, actor, id, clusterIn(form)).then(saying("Saved.")),
  ),
  async test({ platform, actor, id }) {
    const findings = await testCluster(platform, actor, id);
    const said = findings.map(({ message }) => message).join(" ");
    if (findings.some(({ ok }) => !ok)) throw conflict(said);
    return { notice: said };
  },
  async delete({ platform, actor, id, form }) {
    checkConfirmed(form, (await getCluster(platform, actor, id)).name, "delete the cluster");
    await deleteCluster(platform, actor, id);
    return redirect(paths.clusters);
  },
});

export default function ClusterPage(): ReactElement {
  const cluster = useLoaderData<typeof loader>();
  return (
    <>
      <Card
        title={cluster.name}
        description="The cluster needs Argo CD with access to the repository, Sealed Secrets and, for backups, K8up."
      >
        {cluster.ssh_public_key && (
          <>
            <p>Add this to the repository as a deploy key that may write.</p>
            <Copyable text={cluster.ssh_public_key} label="Copy the deploy key" />
            <p className="text-xs wrap-anywhere text-muted">
              Pinned host keys: {cluster.host_fingerprints.join(", ")}
            </p>
          </>
        )}
        <p>
          Apply this root Application once, with <code className="text-xs">kubectl apply -f -</code>. It makes
          each workspace's namespace and each app's Application.
        </p>
        <Copyable text={cluster.root_application} label="Copy the root Application" />
        <Form intent="test" submit="Test the connection" />
      </Card>
      <Card
        title="Settings"
        description="Its apps' manifests follow within seconds. The branch, folder, registry's host, Argo CD namespace and storage class are fixed while apps use it."
      >
        <Form intent="save" submit="Save cluster">
          <ClusterFields cluster={cluster} />
        </Form>
      </Card>
      <DeletionCard
        thing="cluster"
        name={cluster.name}
        consequence="Keelson forgets it, once no app uses it."
        remedy="The repository and the cluster itself stay as they are."
      />
    </>
  );
}
