import { beginOAuth, findProvider } from "~/features/sign-in/oauth";
import { safeReturn } from "~/web/entering";
import { openLoader } from "~/web/pages";

export { SignInProblem as ErrorBoundary } from "~/features/sign-in/components/providers";

// A visitor signs in with the provider, and someone who is signed in links it.
export const loader = openLoader(async ({ platform, actor, params, query }) => {
  const errand = actor
    ? { linkTo: actor.credential.id }
    : { invitation: query.invitation?.slice(0, 100), next: safeReturn(query.next?.slice(0, 1000)) };
  throw await beginOAuth(platform, findProvider(platform, params.provider), errand);
});
