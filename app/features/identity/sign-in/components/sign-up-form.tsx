import type { ReactElement } from "react";
import { TextLink } from "~/ui/button";
import { TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { paths } from "~/ui/paths";
import { NewPasswordField } from "../../accounts/components/credentials";

export function SignUpForm(): ReactElement {
  return (
    <Form intent="sign-up">
      <Outcome />
      <TextField name="email" label="Email" type="email" autoComplete="username" required />
      <NewPasswordField />
      <Submit className="w-full">Create account</Submit>
      <p className="text-xs text-muted">
        The <TextLink to={paths.terms}>terms</TextLink> and the{" "}
        <TextLink to={paths.privacy}>privacy notice</TextLink> apply.
      </p>
    </Form>
  );
}
