import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { tabTitle } from "~/features/apps/apps/components/current-app";
import { Confirmation, useShownPlan } from "~/features/control/change-plans/components/plan";
import type { ChangePlan } from "~/features/control/change-plans/plan";
import { getDeployment } from "~/features/deploy/deployments/queries";
import { previewRollback, rollBackApp } from "~/features/deploy/deployments/rollback";
import { Checkbox } from "~/ui/fields";
import { Card } from "~/ui/page";
import { paths } from "~/ui/paths";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta = tabTitle("Roll back");

export const loader = pageLoader(async ({ platform, actor, id, params: { deploymentId = "" } }) => ({
  deployment: await getDeployment(platform, actor, deploymentId),
  plan: await previewRollback(platform, actor, id, { deployment_id: deploymentId }),
}));

export const action = pageAction({
  async rollback({ platform, actor, id, params, form }) {
    const input = {
      deployment_id: params.deploymentId,
      keep_variables: "keep_variables" in form,
      plan: form.plan,
    };
    return redirect(paths.deployment(await rollBackApp(platform, actor, id, input)));
  },
});

function KeepVariables({ plan }: { plan: ChangePlan }): ReactElement | null {
  if (!useShownPlan(plan).changes.some(({ subject }) => subject.startsWith("variable "))) return null;
  return (
    <div className="space-y-1.5">
      <Checkbox name="keep_variables" label="Keep the present variables" />
      <p className="text-xs text-muted">
        Then none of the variables above changes. Choose this if one was replaced because it leaked.
      </p>
    </div>
  );
}

export default function Rollback(): ReactElement {
  const { deployment, plan } = useLoaderData<typeof loader>();
  return (
    <Card title={`Roll back to #${deployment.number}?`}>
      <Confirmation
        intent="rollback"
        plan={plan}
        button="Roll back"
        back={paths.app(deployment.app_id, "deployments")}
      >
        <KeepVariables plan={plan} />
      </Confirmation>
    </Card>
  );
}
