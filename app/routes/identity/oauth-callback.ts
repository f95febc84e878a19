import { redirect } from "@remix-run/node";
import { forbidden } from "~/base/errors";
import { finishLinking, linkCookie, statePrefix } from "~/features/deploy/git-accounts/linking";
import { linkIdentity, userOfIdentity } from "~/features/identity/sign-in/identities";
import { findProvider, finishOAuth, stateCookie } from "~/features/identity/sign-in/oauth";
import { findOffer } from "~/features/identity/workspaces/invitations";
import { paths } from "~/ui/paths";
import { openLoader } from "~/web/pages";
import { clearCookie, countRequest, enterAs } from "~/web/visit";

export { SignInProblem as ErrorBoundary } from "~/features/identity/sign-in/components/providers";

export const loader = openLoader(async (visit) => {
  const { platform, actor, address } = visit;
  await countRequest(visit, undefined);
  if (visit.query.state?.startsWith(statePrefix)) {
    await clearCookie(visit, linkCookie(platform));
    await finishLinking(platform, actor, visit.params.provider, visit.request);
    throw redirect(paths.git);
  }
  const provider = findProvider(platform, visit.params.provider);
  await clearCookie(visit, stateCookie(platform));
  const { account, errand } = await finishOAuth(platform, provider, visit.request);
  const { linkTo, invitation } = errand;
  if (linkTo) {
    if (actor?.credential.id !== linkTo)
      throw forbidden("You were signed out meanwhile. Sign in, then link it again.");
    await linkIdentity(platform, actor, provider, account);
    throw redirect(paths.security);
  }
  const userId = await userOfIdentity(platform, provider, account, { invitation, address });
  // Someone who had an account already has not used the invitation yet.
  const isStillInvited = invitation && (await findOffer(platform.db, invitation));
  throw await enterAs(
    visit,
    userId,
    provider.name,
    isStillInvited ? `/invite?${new URLSearchParams({ token: invitation })}` : errand.next,
  );
});
