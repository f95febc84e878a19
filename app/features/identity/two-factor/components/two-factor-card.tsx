import type { ReactElement } from "react";
import { counted } from "~/base/text";
import { FieldGrid, TextField } from "~/ui/fields";
import { Form, NoDefaultButton, Outcome, Submit } from "~/ui/form";
import { Copyable } from "~/ui/notice";
import { Card } from "~/ui/page";
import { Status } from "~/ui/status";
import type { Enrolment, TwoFactorView } from "../schemas";

interface CodeFieldProps {
  label?: string;
  hint?: string;
  autoFocus?: boolean;
}

export function CodeField({ label = "Code", hint, autoFocus }: CodeFieldProps): ReactElement {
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

function Manage(): ReactElement {
  return (
    <>
      <NoDefaultButton />
      <FieldGrid>
        <CodeField hint="From your authenticator, or a backup code. Then choose what to do with it. New backup codes replace the old ones." />
      </FieldGrid>
      <div className="flex flex-wrap gap-2">
        <Submit name="intent" value="renew" variant="plain">
          Make new backup codes
        </Submit>
        <Submit name="intent" value="disable" variant="danger">
          Turn off
        </Submit>
      </div>
    </>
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
    ? `Every sign-in asks for a code. You have ${counted(status.backup_codes_left, "backup code")} left.`
    : "Ask for a code from an authenticator app at every sign-in.";
  return (
    <Card title="Two-factor" status={status.enabled && <Status of="active" />} description={description}>
      {/* One form for every step, so that only the latest backup codes are ever on the page. */}
      <Form intent="enable" clearsOnSuccess>
        <Outcome />
        {enrolment && <Scan enrolment={enrolment} />}
        {status.enabled && <Manage />}
        {!status.enabled && !enrolment && (
          <Submit name="intent" value="enrol" variant="plain">
            Set up two-factor
          </Submit>
        )}
      </Form>
    </Card>
  );
}
