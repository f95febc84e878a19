import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { CurrentPasswordField, NewPasswordField } from "~/features/identity/accounts/components/credentials";
import { changePassword } from "~/features/identity/accounts/password-changes";
import { readUser } from "~/features/identity/accounts/users";
import { listIdentities, unlinkIdentity, type IdentityView } from "~/features/identity/sign-in/identities";
import { TwoFactorCard } from "~/features/identity/two-factor/components/two-factor-card";
import {
  beginEnrolment,
  disableTwoFactor,
  enableTwoFactor,
  pendingEnrolment,
  renewBackupCodes,
  twoFactorStatus,
} from "~/features/identity/two-factor/enrolment";
import { buttonClass } from "~/ui/button";
import { FieldGrid } from "~/ui/fields";
import { ActionButton, Form } from "~/ui/form";
import { Card } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { actionsColumn, Table, type Column } from "~/ui/table";
import { pageAction, pageLoader } from "~/web/pages";

export const meta = fixedTitle("Security");

export const loader = pageLoader(async ({ platform, actor }) => {
  const [user, identities, status, enrolment] = await Promise.all([
    readUser(platform.db, actor.userId),
    listIdentities(platform, actor),
    twoFactorStatus(platform, actor),
    pendingEnrolment(platform, actor),
  ]);
  return { hasPassword: user.passwordHash !== null, identities, status, enrolment };
});

function shownOnce(codes: string[]): { notice: string; secret: string } {
  return {
    notice: "Keep these backup codes somewhere safe. Each works once, and they are not shown again.",
    secret: codes.join("\n"),
  };
}

export const action = pageAction({
  async password({ platform, actor, form }) {
    await changePassword(platform, actor, form);
    return { notice: "Your password is changed, and your other sessions are signed out." };
  },
  unlink: ({ platform, actor, form }) => unlinkIdentity(platform, actor, form.provider ?? ""),
  enrol: ({ platform, actor }) => beginEnrolment(platform, actor, {}).then(() => ({})),
  enable: async ({ platform, actor, form }) => shownOnce(await enableTwoFactor(platform, actor, form)),
  renew: async ({ platform, actor, form }) => shownOnce(await renewBackupCodes(platform, actor, form)),
  disable: ({ platform, actor, form }) => disableTwoFactor(platform, actor, form),
});

const columns: Column<IdentityView>[] = [
  { name: "Provider", cell: ({ name }) => <span className="font-medium">{name}</span> },
  {
    name: "Account",
    role: "wide",
    cell: ({ linked, label }) => (
      <span className="block truncate text-muted">{linked ? (label ?? "Linked") : "Not linked"}</span>
    ),
  },
  actionsColumn(({ provider, name, linked }) =>
    linked ? (
      <ActionButton intent="unlink" about={{ provider }} small>
        Unlink {name}
      </ActionButton>
    ) : (
      <a href={paths.oauth(provider, { for: "sign-in" })} className={buttonClass({ small: true })}>
        Link {name}
      </a>
    ),
  ),
];

export default function Security(): ReactElement {
  const { hasPassword, identities, status, enrolment } = useLoaderData<typeof loader>();
  return (
    <>
      <Card
        title="Password"
        description={hasPassword ? "Changing it signs out your other sessions." : "You have none yet."}
      >
        <Form intent="password" clearsOnSuccess submit={hasPassword ? "Change password" : "Set password"}>
          <FieldGrid>
            {hasPassword && <CurrentPasswordField required />}
            <NewPasswordField label="New password" />
          </FieldGrid>
        </Form>
      </Card>
      <TwoFactorCard status={status} enrolment={enrolment} />
      {identities.length > 0 && (
        <Card title="Other ways to sign in" flush>
          <Table columns={columns} rows={identities} keyOf={({ provider }) => provider} />
        </Card>
      )}
    </>
  );
}
