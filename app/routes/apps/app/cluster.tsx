import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { tabTitle } from "~/features/apps/apps/components/current-app";
import type { PlacementView } from "~/features/deploy/kubernetes/app-schemas";
import { clusterChoices } from "~/features/deploy/kubernetes/clusters";
import { TargetField } from "~/features/deploy/kubernetes/components/target-field";
import { getPlacement, refreshPlacement, updatePlacement } from "~/features/deploy/kubernetes/placement";
import { listVolumes } from "~/features/storage/volumes/manage";
import { Checkbox, FieldGrid, TextField } from "~/ui/fields";
import { ActionButton, Form, Outcome, Submit } from "~/ui/form";
import { Copyable, Failure, Notice } from "~/ui/notice";
import { Card, Facts } from "~/ui/page";
import { Age } from "~/ui/time";
import { asInput, pageAction, pageLoader, savesEdits, saying } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = tabTitle("Cluster");

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  placement: await getPlacement(platform, actor, id),
  clusters: await clusterChoices(platform),
  hasVolumes: (await listVolumes(platform, actor, id)).length > 0,
}));

export const action = pageAction({
  target: savesEdits(
    async ({ platform, actor, id }) => ({
      cluster_id: (await getPlacement(platform, actor, id)).target?.id ?? null,
    }),
    async ({ platform, actor, id, form }) => {
      await updatePlacement(platform, actor, id, {
        cluster_id: form.cluster_id || null,
        leave_data: "leave_data" in form,
      });
      return { notice: "Saved. It applies from the next deploy, restart or rollback." };
    },
  ),
  claims: savesEdits(
    async ({ platform, actor, id }) => (await getPlacement(platform, actor, id)).settings,
    ({ platform, actor, id, form }) =>
      updatePlacement(platform, actor, id, asInput(form, ["volume_size_gb"])).then(saying("Saved.")),
  ),
  refresh: ({ platform, actor, id }) => refreshPlacement(platform, actor, id).then(() => ({})),
});

function DeliveryCard({
  cluster,
  delivery,
}: {
  cluster: string;
  delivery: NonNullable<PlacementView["delivery"]>;
}): ReactElement {
  const { namespace, name, commit, argo_cd: report } = delivery;
  const code = (text: string): ReactElement => <code className="text-xs">{text}</code>;
  const refresh = (
    <ActionButton
      intent="refresh"
      obstacle={delivery.has_argo_cd ? null : "Keelson has no access to Argo CD."}
      small
    >
      Ask Argo CD now
    </ActionButton>
  );
  return (
    <Card title={`In the cluster ${cluster}`} actions={refresh}>
      {delivery.argo_cd_error && (
        <Failure title="Argo CD could not be asked" reason={delivery.argo_cd_error} />
      )}
      {report && report.remarks.length > 0 && (
        <Notice tone="warn">
          <p className="whitespace-pre-line">{report.remarks.join("\n")}</p>
        </Notice>
      )}
      <Facts
        facts={{
          "Argo CD": report
            ? `${report.sync}, ${report.health}`
            : delivery.has_argo_cd
              ? "No report yet"
              : "No access",
          Reported: report && <Age of={report.reported_at} />,
          "Manifests in commit": commit && code(commit.slice(0, 7)),
          Committed: delivery.committed_at && <Age of={delivery.committed_at} />,
          Namespace: code(namespace),
          Application: code(name),
          "Image digest": (
            <span title={delivery.image}>{code(delivery.image.split("@")[1]?.slice(0, 19) ?? "")}</span>
          ),
        }}
      />
      <Copyable
        text={`kubectl logs -f -n ${namespace} deployment/${name}`}
        label="Copy the command for its logs"
      />
    </Card>
  );
}

export default function AppCluster(): ReactElement {
  const { placement, clusters, hasVolumes } = useLoaderData<typeof loader>();
  const { target, runs_in: home, settings, delivery } = placement;
  return (
    <>
      {home && delivery && <DeliveryCard cluster={home.name} delivery={delivery} />}
      <Card
        title="Where it deploys"
        description={
          clusters.length > 0
            ? "The app keeps running where it is until a deployment succeeds in the new place. Its address then changes."
            : "An administrator has connected no Kubernetes cluster."
        }
      >
        <Form intent="target">
          <TargetField clusters={clusters} value={target?.id} />
          {hasVolumes && (
            <Checkbox
              name="leave_data"
              label="Move it without the data in its volumes, which stays where it is"
            />
          )}
          <Outcome />
          <Submit variant="plain" disabled={clusters.length === 0}>
            Save target
          </Submit>
        </Form>
      </Card>
      {settings && (
        <Card
          title="Claims"
          description="Each volume is a PersistentVolumeClaim of this size. It can grow if the storage class allows that, and never shrinks."
        >
          <Form intent="claims" submit="Save size">
            <FieldGrid>
              <TextField
                name="volume_size_gb"
                label="Size (GiB)"
                value={settings.volume_size_gb}
                inputMode="numeric"
                required
              />
            </FieldGrid>
          </Form>
        </Card>
      )}
    </>
  );
}
