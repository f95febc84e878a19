import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { tabTitle } from "~/features/apps/apps/components/current-app";
import {
  Confirmation,
  PlanFields,
  PlanSummary,
  useShownPlan,
} from "~/features/control/change-plans/components/plan";
import type { ChangePlan, PlannedChange } from "~/features/control/change-plans/plan";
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

const isVariable = ({ subject }: PlannedChange): boolean => subject.startsWith("variable ");

/**
 * The page holds the plan in both forms, and the box chooses between them by CSS, so that this works with no script.
 * The digest is always that of the plan which puts the variables back. It also confirms keeping them, which does less.
 */
function PlanWithChoice({ loaded }: { loaded: ChangePlan }): ReactElement {
  const plan = useShownPlan(loaded);
  if (!plan.changes.some(isVariable)) return <PlanFields plan={plan} />;
  const keeping = plan.changes.map((one): PlannedChange =>
    isVariable(one) ? { ...one, action: "keep", details: ["It stays as it is now."] } : one,
  );
  return (
    <div className="group space-y-4">
      <div className="space-y-4 group-has-checked:hidden">
        <PlanFields plan={plan} />
      </div>
      <div className="hidden space-y-4 group-has-checked:block">
        <PlanSummary plan={{ ...plan, changes: keeping }} />
      </div>
      <div className="space-y-1.5">
        <Checkbox name="keep_variables" label="Keep the present variables" />
        <p className="text-xs text-muted">
          The old code then runs with today's values. Choose this if you replaced a secret because it leaked.
        </p>
      </div>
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
        summary={<PlanWithChoice loaded={plan} />}
      />
    </Card>
  );
}
