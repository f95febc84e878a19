import type { ReactElement } from "react";
import { FieldGrid, TextField } from "~/ui/fields";
import { ActionButton, Form, Outcome, Submit, useFormResult } from "~/ui/form";
import { Copyable } from "~/ui/notice";
import { Card } from "~/ui/page";
import { Status } from "~/ui/status";
import type { Enrolment, TwoFactorView } from "../schemas";

export function CodeField({
  label = "Code",
  hint,
  autoFocus,
}: {
  label?: string;
  hint?: string;
  autoFocus?: boolean;
}): ReactElement {
  return (
    <TextField
      name="code"
      label={label}
      hint={hint}
      autoComplete="one-time-code"
      autoFocus={autoFocus}
      required
      code
    />
  );
}

function Scan({ enrolment }: { enrolment: Enrolment }): ReactElement {
  return (
    <div className="flex flex-wrap gap-6">
      <img
        src={enrolment.qr_code}
        alt="QR code for your authenticator"
        className="size-44 rounded-lg border"
      />
      <div className="min-w-60 flex-1 space-y-4 sm:max-w-md">
        <p>Scan the code with an authenticator app, or type this secret into it.</p>
        <Copyable text={enrolment.secret.replace(/.{4}(?!$)/g, "$& ")} label="Copy the secret" />
        <CodeField label="The code that it shows" />
        <Submit>Turn on</Submit>
      </div>
    </div>
  );
}

/** Once it is on, only the backup codes that this form has just been given remain. */
function Enrolling({ enrolment }: { enrolment: Enrolment | null }): ReactElement | null {
  const hasResult = useFormResult() !== undefined;
  if (!enrolment && !hasResult) return null;
  return (
    <div className="space-y-4">
      {enrolment && <Scan enrolment={enrolment} />}
      <Outcome />
    </div>
  );
}

export function TwoFactorCard({
  status,
  enrolment,
}: {
  status: TwoFactorView;
  enrolment: Enrolment | null;
}): ReactElement {
  const description = status.enabled
    ? `Every sign-in asks for a code. You have ${status.backup_codes_left} backup codes left.`
    : "Ask for a code from an authenticator app at every sign-in.";
  return (
    <Card title={<>Two-factor {status.enabled && <Status of="active" />}</>} description={description}>
      {(status.enabled || enrolment) && (
        <Form intent="enable" className="not-has-[div]:hidden">
          <Enrolling enrolment={enrolment} />
        </Form>
      )}
      {!status.enabled && !enrolment && <ActionButton intent="enrol">Set up two-factor</ActionButton>}
      {status.enabled && (
        <FieldGrid>
          <Form intent="renew" clearsOnSuccess>
            <CodeField label="Code, to make new backup codes" hint="The old ones then stop working." />
            <Outcome />
            <Submit variant="plain">Make new backup codes</Submit>
          </Form>
          <Form intent="disable">
            <CodeField label="Code, to turn two-factor off" hint="A backup code works too." />
            <Outcome />
            <Submit variant="danger">Turn off</Submit>
          </Form>
        </FieldGrid>
      )}
    </Card>
  );
}
