import { redirect } from "@remix-run/node";
import { beginLinking } from "~/features/deploy/git-accounts/linking";
import { isProviderId } from "~/features/deploy/git-accounts/tokens";
import { beginOAuth, findProvider } from "~/features/identity/sign-in/oauth";
import { openLoader } from "~/web/pages";
import { safeReturn } from "~/web/visit";

export { SignInProblem as ErrorBoundary } from "~/features/identity/sign-in/components/providers";

// A visitor signs in with the provider. Someone who is signed in links a git account, or with `for=sign-in` a way in.
export const loader = openLoader(async ({ platform, actor, params, query }) => {
  if (actor && isProviderId(params.provider) && query.for !== "sign-in") {
    const { url, cookie } = await beginLinking(platform, actor, params.provider);
    throw redirect(url, { headers: { "set-cookie": cookie } });
  }
  const errand = actor
    ? { linkTo: actor.credential.id }
    : { invitation: query.invitation?.slice(0, 100), next: safeReturn(query.next?.slice(0, 1000)) };
  throw await beginOAuth(platform, findProvider(platform, params.provider), errand);
});
