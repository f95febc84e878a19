import { redirect } from "@remix-run/node";
import { Link, useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { providerChoices } from "~/adapters/sign-in-providers";
import { hasAdministrator } from "~/features/identity/accounts/users";
import { isSignUpOpen, signInWithPassword } from "~/features/identity/sign-in/admission";
import { ProviderButtons } from "~/features/identity/sign-in/components/providers";
import { TextLink } from "~/ui/button";
import { TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Solo } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { openLoader, visitorAction } from "~/web/pages";
import { enterAs, safeReturn } from "~/web/visit";

export const meta = fixedTitle("Sign in");

export const loader = openLoader(async ({ platform, actor, query }) => {
  const next = safeReturn(query.next);
  if (actor) throw redirect(next);
  const [hasOne, signUpIsOpen] = await Promise.all([hasAdministrator(platform.db), isSignUpOpen(platform)]);
  return { next, needsSetup: !hasOne, signUpIsOpen, providers: providerChoices(platform.config) };
});

export const action = visitorAction({
  password: async (visit) =>
    enterAs(
      visit,
      await signInWithPassword(visit.platform, visit.formData, visit.address),
      "a password",
      visit.query.next,
    ),
});

export default function Login(): ReactElement {
  const { next, needsSetup, signUpIsOpen, providers } = useLoaderData<typeof loader>();
  return (
    <Solo
      title="Sign in"
      footer={
        signUpIsOpen && (
          <>
            New here? <TextLink to={paths.signUp}>Create an account</TextLink>
          </>
        )
      }
    >
      {needsSetup && (
        <Notice
          tone="info"
          title="There is no administrator yet"
          text="Open the one-time link that Keelson printed when it started."
        />
      )}
      <ProviderButtons providers={providers} query={{ next }} />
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
      <p className="text-center">
        <Link to={paths.forgotPassword} className="link text-xs">
          Forgot your password?
        </Link>
      </p>
    </Solo>
  );
}
