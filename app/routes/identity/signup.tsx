import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { providerChoices } from "~/adapters/sign-in-providers";
import { isSignUpOpen, signUpIsClosed, signUpWithPassword } from "~/features/identity/sign-in/admission";
import { ProviderButtons } from "~/features/identity/sign-in/components/providers";
import { SignUpForm } from "~/features/identity/sign-in/components/sign-up-form";
import { TextLink } from "~/ui/button";
import { Solo } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { openLoader, visitorAction } from "~/web/pages";
import { enterAs } from "~/web/visit";

export const meta = fixedTitle("Create an account");

export const loader = openLoader(async ({ platform, actor }) => {
  if (actor) throw redirect(paths.home);
  return {
    closed: (await isSignUpOpen(platform)) ? null : signUpIsClosed,
    providers: providerChoices(platform.config),
  };
});

export const action = visitorAction({
  "sign-up": async (visit) =>
    enterAs(
      visit,
      await signUpWithPassword(visit.platform, visit.form, undefined, visit.address),
      "a password",
    ),
});

export default function SignUp(): ReactElement {
  const { closed, providers } = useLoaderData<typeof loader>();
  return (
    <Solo
      title="Create an account"
      footer={
        <>
          Have one already? <TextLink to={paths.login}>Sign in</TextLink>
        </>
      }
    >
      {closed ? (
        <p>{closed}</p>
      ) : (
        <>
          <ProviderButtons providers={providers} query={{}} />
          <SignUpForm />
        </>
      )}
    </Solo>
  );
}
