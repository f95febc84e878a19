import { redirect } from "@remix-run/node";
import type { ReactElement } from "react";
import { challengeCookie, readCookie } from "~/features/identity/accounts/identify";
import { findLink } from "~/features/identity/accounts/links";
import { passChallenge } from "~/features/identity/sign-in/admission";
import { CodeField } from "~/features/identity/two-factor/components/two-factor-card";
import { TextLink } from "~/ui/button";
import { Form, Outcome, Submit } from "~/ui/form";
import { Solo } from "~/ui/page";
import { fixedTitle, paths, withNext } from "~/ui/paths";
import { openLoader, visitorAction } from "~/web/pages";
import { clearCookie, enterWith } from "~/web/visit";

export const meta = fixedTitle("Two-factor");

export const loader = openLoader(async ({ platform, request, query }) => {
  const challenge = await readCookie(challengeCookie(platform.config), request);
  if (!(await findLink(platform.db, "challenge", challenge)))
    throw redirect(withNext(paths.login, query.next));
  return null;
});

export const action = visitorAction({
  async code(visit) {
    const cookie = challengeCookie(visit.platform.config);
    const session = await passChallenge(
      visit.platform,
      await readCookie(cookie, visit.request),
      { code: visit.form.code },
      visit,
    );
    await clearCookie(visit, cookie);
    return enterWith(visit, session, visit.query.next);
  },
});

export default function Challenge(): ReactElement {
  return (
    <Solo
      title="One more step"
      description="Enter the code from your authenticator app."
      footer={<TextLink to={paths.login}>Back to sign-in</TextLink>}
    >
      <Form intent="code">
        <Outcome />
        <CodeField hint="Lost the app? Enter one of your backup codes." autoFocus />
        <Submit className="w-full">Continue</Submit>
      </Form>
    </Solo>
  );
}
