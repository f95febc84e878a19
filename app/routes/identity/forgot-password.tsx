import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { requestPasswordReset } from "~/features/identity/accounts/password-changes";
import { TextLink } from "~/ui/button";
import { TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Copyable } from "~/ui/notice";
import { Solo } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { openLoader, visitorAction } from "~/web/pages";

export const meta = fixedTitle("Reset your password");

export const loader = openLoader(async ({ platform }) => ({
  sendsMail: Boolean(platform.config.KEELSON_SMTP_URL),
}));

export const action = visitorAction({
  async request({ platform, form, address }) {
    await requestPasswordReset(platform, form, address);
    return { notice: "If that address has an account, a link is on its way. It works for an hour." };
  },
});

export default function ForgotPassword(): ReactElement {
  const { sendsMail } = useLoaderData<typeof loader>();
  return (
    <Solo title="Reset your password" footer={<TextLink to={paths.login}>Back to sign-in</TextLink>}>
      {sendsMail ? (
        <Form intent="request">
          <Outcome />
          <TextField name="email" label="Email" type="email" autoComplete="username" required autoFocus />
          <Submit className="w-full">Send a link</Submit>
        </Form>
      ) : (
        <>
          <p>
            This installation sends no email. Ask its administrator for a link, which they get by running:
          </p>
          <Copyable text="keelson admin reset-password EMAIL" label="Copy the command" />
        </>
      )}
    </Solo>
  );
}
