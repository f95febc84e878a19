import { data, type LoaderFunctionArgs, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { DeadLink, NewPasswordField } from "~/features/accounts/components/link-page";
import { deadLinkMessages, isLinkOpen } from "~/features/accounts/links";
import { completeSetup } from "~/features/accounts/onboarding";
import { hasAdministrator } from "~/features/accounts/users";
import { TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Solo } from "~/ui/page";
import { titled } from "~/ui/paths";
import { enterAs } from "~/web/entering";
import { visitOf, visitorAction } from "~/web/pages";

export const meta: MetaFunction = () => titled("Create the first account");

export async function loader(
  args: LoaderFunctionArgs,
): Promise<ReturnType<typeof data<{ fault: string | null }>>> {
  const { platform, query } = visitOf(args);
  const isOpen =
    (await isLinkOpen(platform.db, "setup", query.token ?? "")) && !(await hasAdministrator(platform.db));
  return data({ fault: isOpen ? null : deadLinkMessages.setup }, isOpen ? 200 : 403);
}

export const action = visitorAction({
  setup: async (visit) =>
    enterAs(visit, await completeSetup(visit.platform, visit.query.token ?? "", visit.form, visit.address)),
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
