import type { ReactElement } from "react";
import { ButtonLink } from "~/ui/button";
import { SecretField, TextField } from "~/ui/fields";
import { Solo } from "~/ui/page";
import { paths } from "~/ui/paths";

export function NewPasswordField({ label = "Password" }: { label?: string }): ReactElement {
  return <SecretField name="password" label={label} hint="At least 10 characters." required />;
}

export function DeadLink({ reason }: { reason: string }): ReactElement {
  return (
    <Solo title="This link does not work">
      <p>{reason}</p>
      <ButtonLink to={paths.login}>Go to sign-in</ButtonLink>
    </Solo>
  );
}

export function CurrentPasswordField({
  hint,
  required,
}: {
  hint?: string;
  required?: boolean;
}): ReactElement {
  return (
    <TextField
      name="current_password"
      label="Current password"
      type="password"
      autoComplete="current-password"
      hint={hint}
      required={required}
    />
  );
}
