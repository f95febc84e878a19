import { Link } from "@remix-run/react";
import type { ReactElement } from "react";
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
        The{" "}
        <Link to={paths.terms} className="link">
          terms
        </Link>{" "}
        and the{" "}
        <Link to={paths.privacy} className="link">
          privacy notice
        </Link>{" "}
        apply.
      </p>
    </Form>
  );
}
