import { redirect, type LoaderFunctionArgs, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { actorFromCookie } from "~/features/accounts/identify";
import { signInWithPassword } from "~/features/accounts/sign-in";
import { hasAdministrator } from "~/features/accounts/users";
import { TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Solo } from "~/ui/page";
import { titled } from "~/ui/paths";
import { enterAs, safeReturn } from "~/web/entering";
import { visitOf, visitorAction } from "~/web/pages";

export const meta: MetaFunction = () => titled("Sign in");

export async function loader(args: LoaderFunctionArgs): Promise<{ needsSetup: boolean }> {
  const { platform, request, address, query } = visitOf(args);
  if (await actorFromCookie(platform, request, address)) throw redirect(safeReturn(query.next));
  return { needsSetup: !(await hasAdministrator(platform.db)) };
}

export const action = visitorAction({
  password: async (visit) =>
    enterAs(visit, await signInWithPassword(visit.platform, visit.request, visit.formData), visit.query.next),
});

export default function Login(): ReactElement {
  const { needsSetup } = useLoaderData<typeof loader>();
  return (
    <Solo title="Sign in">
      {needsSetup && (
        <Notice tone="info" title="There is no administrator yet">
          <p>Open the one-time link that Keelson printed when it started.</p>
        </Notice>
      )}
      <Form intent="password">
        <Outcome />
        <TextField name="email" label="Email" type="email" autoComplete="username" required autoFocus />
        <TextField
          name="password"
          label="Password"
          type="password"
          autoComplete="current-password"
          required
        />
        <Submit className="w-full">Sign in</Submit>
      </Form>
    </Solo>
  );
}
