import type { ReactElement, ReactNode } from "react";
import { FieldGrid, TextField } from "~/ui/fields";
import { ActionButton, Form, Outcome, Submit, type FormResult } from "~/ui/form";
import { Card } from "~/ui/page";
import { actionsColumn, Table, type Column } from "~/ui/table";
import { MutedAge } from "~/ui/time";
import { roleNames } from "../../accounts/roles";
import type { InvitationView } from "../schemas";

export function invitationMade({ id, url }: { id: string; url: string }): FormResult {
  return { notice: "Send this link to the person. It is not shown again.", secret: url, secretOf: id };
}

const columns: Column<InvitationView>[] = [
  {
    name: "Open invitation",
    role: "wide",
    cell: ({ note }) => <span className="block truncate">{note ?? "Whoever has the link"}</span>,
  },
  { name: "Role", cell: ({ role }) => (role ? roleNames[role] : "New account") },
  { name: "From", role: "extra", cell: (row) => <span className="text-muted">{row.invited_by}</span> },
  { name: "Expires", role: "extra", cell: (row) => <MutedAge of={row.expires_at} /> },
  actionsColumn(({ id }) => (
    <ActionButton intent="revoke-invitation" about={{ id }} small>
      Revoke
    </ActionButton>
  )),
];

interface InvitationsProps {
  title: string;
  open: InvitationView[];
  children?: ReactNode;
}

export function Invitations({ title, open, children }: InvitationsProps): ReactElement {
  return (
    <Card
      title={title}
      description="A link works once, within 7 days. Someone who has no account can create one with it."
      flush
    >
      <Form intent="invite" clearsOnSuccess className="space-y-4 p-5">
        <FieldGrid>
          <TextField name="note" label="Who is it for?" hint="Only a reminder. Keelson sends nothing." />
          {children}
        </FieldGrid>
        <Outcome among={open} />
        <Submit>Create invitation</Submit>
      </Form>
      {open.length > 0 && (
        <div className="border-t">
          <Table columns={columns} rows={open} keyOf={({ id }) => id} />
        </div>
      )}
    </Card>
  );
}
