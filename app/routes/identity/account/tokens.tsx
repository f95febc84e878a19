import { useLoaderData } from "@remix-run/react";
import { KeyRound } from "lucide-react";
import type { ReactElement } from "react";
import type { TokenView } from "~/features/identity/accounts/schemas";
import { createToken, listTokens, revokeToken } from "~/features/identity/accounts/tokens";
import { TextLink } from "~/ui/button";
import { Confirm } from "~/ui/confirm";
import { Checkbox, FieldGrid, SelectField, TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Card, EmptyState } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { actionsColumn, Table, type Column } from "~/ui/table";
import { MutedAge } from "~/ui/time";
import { asInput, pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("API tokens");

export const loader = pageLoader(async ({ platform, actor }) => ({
  workspace: actor.workspaceName,
  tokens: await listTokens(platform, actor),
}));

export const action = pageAction({
  async create({ platform, actor, form }) {
    const { id, token } = await createToken(platform, actor, {
      ...asInput(form, ["expires_in_days"]),
      read_only: "read_only" in form,
    });
    return { notice: "Copy the token now. It is not shown again.", secret: token, secretOf: id };
  },
  async revoke({ platform, actor, form }) {
    await revokeToken(platform, actor, form.id ?? "");
  },
});

const lifetimes = [
  { id: "", name: "Never" },
  ...[7, 30, 90, 365].map((days) => ({ id: String(days), name: `In ${days} days` })),
];

function hasExpired({ expires_at: end }: TokenView): boolean {
  return end !== null && Date.parse(end) <= Date.now();
}

const columns: Column<TokenView>[] = [
  {
    name: "Name",
    role: "wide",
    cell: ({ name }) => <span className="block truncate font-medium">{name}</span>,
  },
  {
    name: "Access",
    cell: (token) => (hasExpired(token) ? "Expired" : token.read_only ? "Read-only" : "Full"),
  },
  { name: "Expires", role: "extra", cell: (token) => <MutedAge of={token.expires_at} /> },
  { name: "Created", role: "extra", cell: (token) => <MutedAge of={token.created_at} /> },
  { name: "Last used", cell: (token) => <MutedAge of={token.last_used_at} /> },
  actionsColumn(({ id, name }) => (
    <Confirm
      button="Revoke"
      label={`Revoke ${name}`}
      small
      title={`Revoke ${name}?`}
      consequence="Scripts that use it stop working at once."
      confirm="Revoke token"
      posts={{ intent: "revoke", about: { id } }}
    />
  )),
];

export default function Tokens(): ReactElement {
  const { workspace, tokens } = useLoaderData<typeof loader>();
  return (
    <>
      <Card
        title="New token"
        description={
          <>
            It acts as you, in the workspace {workspace}. Use it with <code>keelson login</code>, or with{" "}
            <TextLink to={paths.reference}>the API</TextLink>.
          </>
        }
      >
        <Form intent="create" clearsOnSuccess>
          <FieldGrid>
            <TextField name="name" label="Name" placeholder="Deploy script" required />
            <SelectField name="expires_in_days" label="Expires" options={lifetimes} />
          </FieldGrid>
          <Checkbox name="read_only" label="Read-only: it changes nothing and sees no secret" />
          <Outcome among={tokens} />
          <Submit>Create token</Submit>
        </Form>
      </Card>
      <Card flush>
        <Table columns={columns} rows={tokens} keyOf={({ id }) => id}>
          <EmptyState icon={KeyRound} title="No tokens yet">
            Create one above to deploy from a script or from CI.
          </EmptyState>
        </Table>
      </Card>
    </>
  );
}
