import { data, redirect } from "@remix-run/node";
import { useLoaderData, useSearchParams } from "@remix-run/react";
import type { ReactElement } from "react";
import { providerChoices } from "~/adapters/sign-in-providers";
import { UserError } from "~/base/errors";
import { DeadLink } from "~/features/identity/accounts/components/credentials";
import { signUpWithPassword } from "~/features/identity/sign-in/admission";
import { ProviderButtons } from "~/features/identity/sign-in/components/providers";
import { SignUpForm } from "~/features/identity/sign-in/components/sign-up-form";
import { acceptInvitation, deadInvitation, findOffer } from "~/features/identity/workspaces/invitations";
import { switchWorkspace } from "~/features/identity/workspaces/workspaces";
import { TextLink } from "~/ui/button";
import { Form, Outcome, Submit } from "~/ui/form";
import { Solo } from "~/ui/page";
import { fixedTitle, paths, withNext } from "~/ui/paths";
import { openLoader, visitorAction } from "~/web/pages";
import { actorOf, enterAs } from "~/web/visit";

export const meta = fixedTitle("Invitation");

export const loader = openLoader(async ({ platform, actor, query }) => {
  const offer = await findOffer(platform.db, query.token ?? "");
  return data(
    { offer, fault: deadInvitation, email: actor?.email, providers: providerChoices(platform.config) },
    offer ? 200 : 403,
  );
});

export const action = visitorAction({
  "sign-up": async (visit) =>
    enterAs(
      visit,
      await signUpWithPassword(visit.platform, visit.form, visit.query.token, visit.address),
      "a password",
    ),
  async accept(visit) {
    const actor = await actorOf(visit);
    if (!actor)
      throw new UserError("unauthenticated", "You have been signed out. Sign in, then open the link again.");
    await switchWorkspace(
      visit.platform,
      actor,
      await acceptInvitation(visit.platform, actor, visit.query.token ?? ""),
    );
    return redirect(paths.home);
  },
});

export default function Invitation(): ReactElement {
  const { offer, fault, email, providers } = useLoaderData<typeof loader>();
  const [query] = useSearchParams();
  if (!offer) return <DeadLink reason={fault} />;
  const { invitedBy, workspaceName, role } = offer;
  const here = `/invite?${query}`;
  return (
    <Solo
      title={workspaceName ? `Join ${workspaceName}` : "Join Keelson"}
      description={`${invitedBy} invites you ${role ? `as ${role}` : "to create an account"}.${role === "owner" ? " Its apps will count against your plan." : ""}`}
      footer={
        !email &&
        workspaceName && (
          <>
            Have an account? <TextLink to={withNext(paths.login, here)}>Sign in</TextLink>
          </>
        )
      }
    >
      {email ? (
        <Form intent="accept">
          <p>
            You are signed in as <strong>{email}</strong>.
          </p>
          <Outcome />
          <Submit className="w-full">Accept invitation</Submit>
        </Form>
      ) : (
        <>
          <ProviderButtons providers={providers} query={{ invitation: query.get("token") ?? "" }} />
          <SignUpForm />
        </>
      )}
    </Solo>
  );
}
