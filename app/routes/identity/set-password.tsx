import { data } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { DeadLink, NewPasswordField } from "~/features/identity/accounts/components/credentials";
import { deadLinkMessages, findLink } from "~/features/identity/accounts/links";
import { setPasswordByLink } from "~/features/identity/accounts/password-changes";
import { Form, Outcome, Submit } from "~/ui/form";
import { Solo } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { openLoader, visitorAction } from "~/web/pages";
import { enterAs } from "~/web/visit";

export const meta = fixedTitle("Choose a password");

export const loader = openLoader(async ({ platform, query }) => {
  const isOpen = await findLink(platform.db, "password", query.token ?? "");
  return data({ fault: isOpen ? null : deadLinkMessages.password }, isOpen ? 200 : 403);
});

export const action = visitorAction({
  set: async (visit) =>
    enterAs(
      visit,
      await setPasswordByLink(visit.platform, visit.query.token ?? "", visit.form, visit.address),
      "a one-time link",
    ),
});

export default function SetPassword(): ReactElement {
  const { fault } = useLoaderData<typeof loader>();
  if (fault) return <DeadLink reason={fault} />;
  return (
    <Solo title="Choose a password" description="This link works once.">
      <Form intent="set">
        <Outcome />
        <NewPasswordField />
        <Submit className="w-full">Save and sign in</Submit>
      </Form>
    </Solo>
  );
}
