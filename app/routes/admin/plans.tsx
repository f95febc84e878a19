import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { authorize } from "~/features/identity/accounts/actor";
import { builtInPlans, deletePlan, listPlans, savePlan } from "~/features/identity/plans/catalogue";
import type { PlanView } from "~/features/identity/plans/schemas";
import { Confirm } from "~/ui/confirm";
import { FieldGrid, TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Card } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { asInput, pageAction, pageLoader, savesEdits, saying } from "~/web/pages";

export const meta = fixedTitle("Edit plans");

const limits = {
  max_apps: "Apps",
  cpus: "CPUs",
  memory_mb: "Memory (MiB)",
  disk_mb: "Disk (MiB)",
  bandwidth_gb: "GiB a month",
};
const limitNames = Object.keys(limits) as (keyof typeof limits)[];

export const loader = pageLoader(async ({ platform, actor }) => {
  authorize(actor, "administer");
  return { plans: await listPlans(platform), builtIn: builtInPlans };
});

export const action = pageAction({
  save: savesEdits(
    async ({ platform, form }) => (await listPlans(platform)).find(({ id }) => id === form.id),
    ({ platform, actor, form: { id = "", ...form } }) =>
      savePlan(platform, actor, id, asInput(form, limitNames)).then(saying("Saved.")),
  ),
  create: ({ platform, actor, form: { id = "", ...form } }) =>
    savePlan(platform, actor, id, asInput(form, limitNames), { mustBeNew: true }).then(
      saying("The plan is added."),
    ),
  delete: ({ platform, actor, form }) => deletePlan(platform, actor, form.id ?? ""),
});

function PlanFields({ plan }: { plan?: PlanView }): ReactElement {
  return (
    <>
      <FieldGrid>
        <TextField name="name" label="Name" value={plan?.name} required />
        <TextField name="description" label="Description" value={plan?.description} />
      </FieldGrid>
      <div className="grid grid-cols-2 gap-4 lg:grid-cols-5">
        {limitNames.map((name) => (
          <TextField
            key={name}
            name={name}
            label={limits[name]}
            value={plan?.[name]}
            placeholder="No limit"
            inputMode="decimal"
          />
        ))}
      </div>
      <Outcome />
    </>
  );
}

export default function EditPlans(): ReactElement {
  const { plans, builtIn } = useLoaderData<typeof loader>();
  const deletion = ({ id, name }: PlanView): ReactElement => (
    <Confirm
      button="Delete"
      label={`Delete ${name}`}
      small
      title={`Delete the ${name} plan?`}
      consequence="Pending requests for it are deleted too."
      confirm="Delete plan"
      posts={{ intent: "delete", about: { id } }}
    />
  );
  return (
    <>
      {plans.map((plan) => (
        <Card
          key={plan.id}
          title={
            <span>
              {plan.name}
              <Badge>{plan.id}</Badge>
            </span>
          }
          actions={!builtIn.includes(plan.id) && deletion(plan)}
        >
          <Form intent="save" about={{ id: plan.id }}>
            <PlanFields plan={plan} />
            <Submit variant="plain">Save the {plan.name} plan</Submit>
          </Form>
        </Card>
      ))}
      <Card title="New plan">
        <Form intent="create" clearsOnSuccess>
          <FieldGrid>
            <TextField
              name="id"
              label="Id"
              placeholder="team"
              hint="Scripts and the command line use it. It cannot be changed."
              required
              code
            />
          </FieldGrid>
          <PlanFields />
          <Submit>Add plan</Submit>
        </Form>
      </Card>
    </>
  );
}
