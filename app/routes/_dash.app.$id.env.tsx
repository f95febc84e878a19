import { useLoaderData } from "@remix-run/react";
import { Braces, Eye, RotateCw, Trash2 } from "lucide-react";
import type { ReactElement } from "react";
import { invalidField } from "~/base/errors";

import { tabTitle, useApp } from "~/features/lifecycle/components/current-app";
import {
  importVariables,
  listVariableNames,
  removeVariable,
  revealVariables,
  setVariables,
} from "~/features/variables/edit";
import { nameFault } from "~/features/variables/rules";
import type { VariableName } from "~/features/variables/schemas";

import { Confirm } from "~/ui/confirm";
import { Checkbox, TextArea, TextField } from "~/ui/fields";
import { ActionButton, Form, Outcome, Submit, useFormResult } from "~/ui/form";
import { Copyable } from "~/ui/notice";
import { Card, EmptyState } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { Table, type Column } from "~/ui/table";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = tabTitle("Variables");

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  variables: await listVariableNames(platform, actor, id),
}));

export const action = pageAction({
  async set({ platform, actor, id, form: { key = "", value = "" } }) {
    const fault = nameFault(key.trim());
    if (fault) throw invalidField("key", fault);
    await setVariables(platform, actor, id, { vars: { [key.trim()]: value } });
    return { notice: `${key.trim()} is saved. Restart or deploy to apply it.` };
  },
  async reveal({ platform, actor, id, form }) {
    return { secret: (await revealVariables(platform, actor, id, form.key ?? ""))[0]?.value };
  },
  async remove({ platform, actor, id, form }) {
    await removeVariable(platform, actor, id, form.key ?? "");
    return {};
  },
  async import({ platform, actor, id, form, formData }) {
    const file = formData.get("file");
    const content =
      file instanceof Blob && file.size > 0
        ? new Uint8Array(await file.arrayBuffer())
        : form.content?.trim() && form.content;
    if (!content) throw invalidField("content", "Paste the file's contents, or choose a file.");
    const { warnings } = await importVariables(platform, actor, id, { content, replace: "replace" in form });
    return { notice: ["Imported. Restart or deploy to apply the changes.", ...warnings].join(" ") };
  },
});

/** The page holds no value until one is asked for, and each such read shows in the activity. */
function Value({ name }: { name: string }): ReactElement {
  const { secret, error } = useFormResult() ?? {};
  if (secret === "") return <em className="text-muted">Empty</em>;
  if (secret) return <Copyable text={secret} label={`Copy ${name}`} />;
  return (
    <Submit variant="quiet" small aria-label={`Show ${name}`}>
      <Eye /> {error ?? "••••••••••"}
    </Submit>
  );
}

const columns: Column<VariableName>[] = [
  {
    name: "Name",
    cell: ({ key, for_build: forBuild }) => (
      <>
        <code className="text-[13px] font-medium">{key}</code>
        {forBuild && <Badge>Also in the build</Badge>}
      </>
    ),
  },
  {
    name: "Value",
    role: "wide",
    // The key hides a shown value again when the variable changes.
    cell: ({ key, updated_at: updatedAt }) => (
      <Form key={updatedAt} intent="reveal" about={{ key }} className="">
        <Value name={key} />
      </Form>
    ),
  },
  {
    name: "Actions",
    role: "actions",
    cell: ({ key }) => (
      <Confirm
        button={<Trash2 />}
        label={`Remove ${key}`}
        variant="quiet"
        small
        title={`Remove ${key}?`}
        consequence="The app loses it at its next restart or deploy."
      >
        <ActionButton intent="remove" about={{ key }} variant="danger">
          Remove variable
        </ActionButton>
      </Confirm>
    ),
  },
];

export default function Variables(): ReactElement {
  const app = useApp();
  const { variables } = useLoaderData<typeof loader>();
  const restart = app.live_deployment_id && (
    <ActionButton intent="restart" action={paths.app(app.id)} small>
      <RotateCw /> Restart to apply
    </ActionButton>
  );
  return (
    <>
      <Card
        title="Variables"
        description="Stored encrypted. A change applies from the next restart or deploy."
        actions={restart}
        flush
      >
        {variables.length > 0 ? (
          <Table columns={columns} rows={variables} keyOf={({ key }) => key} />
        ) : (
          <EmptyState icon={Braces} title="No variables yet">
            Give the app its settings and secrets below. It always gets PORT.
          </EmptyState>
        )}
      </Card>
      <div className="grid items-start gap-6 lg:grid-cols-2">
        <Card title="Add or change one">
          <Form intent="set" clearsOnSuccess>
            <TextField name="key" label="Name" placeholder="DATABASE_URL" required code />
            <TextArea
              name="value"
              label="Value"
              hint="Delivered exactly as typed: no quotes are needed, and nothing is expanded."
              rows={3}
              code
            />
            <Outcome />
            <Submit>Save variable</Submit>
          </Form>
        </Card>
        <Card title="Import a .env file">
          <Form intent="import" hasFile clearsOnSuccess>
            <TextArea name="content" label="Paste its contents" placeholder="NAME=value" rows={3} code />
            <TextField name="file" type="file" label="Or choose the file" />
            <Checkbox name="replace" label="Remove the variables that the file lacks" />
            <Outcome />
            <Submit variant="plain">Import</Submit>
          </Form>
        </Card>
      </div>
    </>
  );
}
