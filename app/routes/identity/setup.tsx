import { data } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { DeadLink, NewPasswordField } from "~/features/identity/accounts/components/credentials";
import { deadLinkMessages, findLink } from "~/features/identity/accounts/links";
import { completeSetup } from "~/features/identity/accounts/onboarding";
import { hasAdministrator } from "~/features/identity/accounts/users";
import { TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Solo } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { openLoader, visitorAction } from "~/web/pages";
import { enterAs } from "~/web/visit";

export const meta = fixedTitle("Create the first account");

export const loader = openLoader(async ({ platform, query }) => {
  const isOpen =
    (await findLink(platform.db, "setup", query.token ?? "")) && !(await hasAdministrator(platform.db));
  return data({ fault: isOpen ? null : deadLinkMessages.setup }, isOpen ? 200 : 403);
});

export const action = visitorAction({
  setup: async (visit) =>
    enterAs(
      visit,
      await completeSetup(visit.platform, visit.query.token ?? "", visit.form, visit.address),
      "a one-time link",
    ),
});

export default function Setup(): ReactElement {
  const { fault } = useLoaderData<typeof loader>();
  if (fault) return <DeadLink reason={fault} />;
  return (
    <Solo title="Welcome to Keelson" description="Create the administrator's account. This link works once.">
      <Form intent="setup">
        <Outcome />
        <TextField name="email" label="Email" type="email" autoComplete="username" required autoFocus />
        <NewPasswordField />
        <Submit className="w-full">Create account</Submit>
      </Form>
    </Solo>
  );
}
