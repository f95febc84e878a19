import { redirect } from "@remix-run/node";
import { sessionCookie } from "~/features/identity/accounts/identify";
import { endSession } from "~/features/identity/accounts/sessions";
import { paths } from "~/ui/paths";
import { pageAction } from "~/web/pages";
import { clearCookie } from "~/web/visit";

export function loader(): Response {
  return redirect(paths.home);
}

export const action = pageAction({
  async logout(visit) {
    await endSession(visit.platform, visit.actor);
    await clearCookie(visit, sessionCookie(visit.platform.config));
    return redirect(paths.login);
  },
});
