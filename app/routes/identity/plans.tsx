import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { listPlans, ownPlanRequest, requestPlan } from "~/features/identity/plans/catalogue";
import { PlanMeters } from "~/features/identity/plans/components/limits";
import { planUsageOf } from "~/features/identity/plans/metering";
import { allowanceOf } from "~/features/identity/plans/quota";
import type { PlanView } from "~/features/identity/plans/schemas";
import { TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Card, PageHeader } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { SectionHeader } from "~/ui/sections";
import { Badge } from "~/ui/status";
import { asInput, openLoader, pageAction } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Plans");

export const loader = openLoader(async ({ platform, actor }) => {
  const plans = await listPlans(platform);
  if (!actor) return { plans, mine: null };
  const [allowance, request] = await Promise.all([
    allowanceOf(platform.db, actor.userId),
    ownPlanRequest(platform, actor),
  ]);
  return { plans, mine: { planUsage: planUsageOf(allowance), request } };
});

export const action = pageAction({
  request: ({ platform, actor, form }) => requestPlan(platform, actor, asInput(form)).then(() => ({})),
});

function limitsOf(plan: PlanView): [string, string][] {
  const amount = (limit: number | null, unit = ""): string =>
    limit === null ? "No limit" : `${limit.toLocaleString("en")} ${unit}`.trim();
  const size = (mebibytes: number | null): string =>
    mebibytes && mebibytes % 1024 === 0 ? amount(mebibytes / 1024, "GiB") : amount(mebibytes, "MiB");
  return [
    ["Apps", amount(plan.max_apps)],
    ["CPUs", amount(plan.cpus)],
    ["Memory", size(plan.memory_mb)],
    ["Disk", size(plan.disk_mb)],
    ["Bandwidth a month", amount(plan.bandwidth_gb, "GiB")],
  ];
}

export default function Plans(): ReactElement {
  const { plans, mine } = useLoaderData<typeof loader>();
  const current = plans.find(({ id }) => id === mine?.planUsage.plan.id);
  const request = mine?.request;
  // A visitor cannot open the pages that the tabs lead to.
  const Header = mine ? SectionHeader : PageHeader;
  return (
    <>
      <Header
        title="Plans"
        description="A plan belongs to a person, and covers all the workspaces that they own."
      />
      {request?.status === "pending" && (
        <Notice tone="info">
          <p>You have asked for the {request.plan_name} plan. An administrator will decide.</p>
        </Notice>
      )}
      {request?.status === "declined" && (
        <Notice tone="warn">
          <p>Your request for the {request.plan_name} plan was declined.</p>
        </Notice>
      )}
      {mine && current && (
        <Card
          title="Your use"
          description="CPU and memory count the limits of each replica (a copy of an app), even while the app is stopped."
        >
          <PlanMeters {...mine.planUsage} />
        </Card>
      )}
      <div className="grid grid-cols-[repeat(auto-fit,minmax(16rem,1fr))] gap-4">
        {plans.map((plan) => (
          <Card
            key={plan.id}
            title={
              <span>
                {plan.name}
                {plan === current && <Badge>Your plan</Badge>}
              </span>
            }
            description={plan.description}
          >
            <dl className="space-y-2">
              {limitsOf(plan).map(([name, limit]) => (
                <div key={name} className="flex justify-between gap-4">
                  <dt className="text-muted">{name}</dt>
                  <dd className="font-medium tabular-nums">{limit}</dd>
                </div>
              ))}
            </dl>
            {mine && plan !== current && (
              <Form intent="request" about={{ plan_id: plan.id }} className="space-y-3 border-t pt-4">
                <TextField name="note" label="Note for the administrator" placeholder="Optional" />
                <Outcome />
                <Submit variant="plain" className="w-full">
                  Ask for the {plan.name} plan
                </Submit>
              </Form>
            )}
          </Card>
        ))}
      </div>
    </>
  );
}
