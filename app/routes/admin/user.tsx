import type { MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { changeUser, getUser } from "~/features/identity/admin/users";
import { listPlans } from "~/features/identity/plans/catalogue";
import { TextLink } from "~/ui/button";
import { Confirm } from "~/ui/confirm";
import { FieldGrid, SelectField } from "~/ui/fields";
import { ActionButton, Form } from "~/ui/form";
import { Card, Facts } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { Status } from "~/ui/status";
import { Age } from "~/ui/time";
import { pageAction, pageLoader, savesEdits, saying } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled(data?.user.email);

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  user: await getUser(platform, actor, id),
  plans: await listPlans(platform),
}));

export const action = pageAction({
  plan: savesEdits(
    ({ platform, actor, id }) => getUser(platform, actor, id),
    ({ platform, actor, id, form }) =>
      changeUser(platform, actor, id, { plan_id: form.plan_id }).then(saying("Saved.")),
  ),
  suspension: ({ platform, actor, id, form }) =>
    changeUser(platform, actor, id, { suspended: form.to === "true" }).then(() => ({})),
  administrator: ({ platform, actor, id, form }) =>
    changeUser(platform, actor, id, { is_admin: form.to === "true" }).then(() => ({})),
});

export default function User(): ReactElement {
  const { user, plans } = useLoaderData<typeof loader>();
  const { email, suspended, is_admin: isAdmin } = user;
  const actions = (
    <>
      {isAdmin ? (
        <ActionButton intent="administrator" about={{ to: "false" }}>
          Make an ordinary user
        </ActionButton>
      ) : (
        <Confirm
          button="Make administrator"
          title={`Make ${email} an administrator?`}
          consequence="They get the unlimited plan, and can manage every account and deploy from the server's own folders."
          confirm="Yes, make administrator"
          posts={{ intent: "administrator", about: { to: "true" }, variant: "primary" }}
        />
      )}
      {suspended ? (
        <ActionButton intent="suspension" about={{ to: "false" }}>
          Lift suspension
        </ActionButton>
      ) : (
        <Confirm
          button="Suspend"
          variant="danger"
          title={`Suspend ${email}?`}
          consequence="They are signed out, their tokens stop working, and the apps in workspaces with no other owner stop. Nothing is deleted."
          confirm="Suspend account"
          posts={{ intent: "suspension", about: { to: "true" } }}
        />
      )}
    </>
  );
  return (
    <>
      <Card
        title={email}
        status={<Status of={suspended ? "suspended" : "active"} />}
        description={user.name}
        actions={actions}
      >
        <Facts
          facts={{
            Role: isAdmin ? "Administrator" : "User",
            Apps: (
              <TextLink to={`${paths.admin}/workspaces?${new URLSearchParams({ q: email })}`}>
                {user.apps}, see workspaces
              </TextLink>
            ),
            "Two-factor": user.two_factor_enabled ? "On" : "Off",
            Joined: <Age of={user.created_at} />,
          }}
        />
      </Card>
      <Card
        title="Plan"
        description="Moving to a smaller plan stops no app. The user cannot add more, and each app is capped at its next deployment."
      >
        <Form intent="plan" submit="Save plan">
          <FieldGrid>
            <SelectField name="plan_id" label="Plan" value={user.plan_id} options={plans} />
          </FieldGrid>
        </Form>
      </Card>
    </>
  );
}
