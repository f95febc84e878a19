import { redirect } from "@remix-run/node";
import { sessionCookie } from "~/features/accounts/cookies";
import { endSession } from "~/features/accounts/sessions";
import { paths } from "~/ui/paths";
import { pageAction } from "~/web/pages";

export function loader(): Response {
  return redirect(paths.home);
}

export const action = pageAction({
  async logout({ platform, actor }) {
    await endSession(platform, actor);
    const expired = await sessionCookie(platform.config).serialize("", { maxAge: 0 });
    return redirect(paths.login, { headers: { "set-cookie": expired } });
  },
});
