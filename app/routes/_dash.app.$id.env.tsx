import { useLoaderData } from "@remix-run/react";
import { Braces, Eye, RotateCw, Trash2 } from "lucide-react";
import type { ReactElement } from "react";
import { invalidField } from "~/base/errors";
import { decodeText } from "~/base/text";
import { tabTitle, useApp } from "~/features/lifecycle/components/current-app";
import { importVariables, listVariables, removeVariable, setVariables } from "~/features/variables/edit";
import { nameFault } from "~/features/variables/rules";
import type { Variable } from "~/features/variables/schemas";
import { CopyButton } from "~/ui/button";
import { Confirm } from "~/ui/confirm";
import { Checkbox, TextArea, TextField } from "~/ui/fields";
import { ActionButton, Form, Outcome, Submit } from "~/ui/form";
import { Card, EmptyState } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Table, type Column } from "~/ui/table";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = tabTitle("Variables");

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  variables: await listVariables(platform, actor, id),
}));

export const action = pageAction({
  async set({ platform, actor, id, form: { key = "", value = "" } }) {
    const fault = nameFault(key.trim());
    if (fault) throw invalidField("key", fault);
    await setVariables(platform, actor, id, { vars: { [key.trim()]: value } });
    return { notice: `${key.trim()} is saved. Restart or deploy to apply it.` };
  },
  async remove({ platform, actor, id, form }) {
    await removeVariable(platform, actor, id, form.key ?? "");
    return {};
  },
  async import({ platform, actor, id, form, formData }) {
    const file = formData.get("file");
    const content =
      file instanceof Blob && file.size > 0
        ? decodeText(new Uint8Array(await file.arrayBuffer()))
        : form.content;
    if (!content?.trim()) throw invalidField("content", "Paste the file's contents, or choose a file.");
    const { warnings } = await importVariables(platform, actor, id, { content, replace: "replace" in form });
    return { notice: ["Imported. Restart or deploy to apply the changes.", ...warnings].join(" ") };
  },
});

const columns: Column<Variable>[] = [
  {
    name: "Name",
    cell: ({ key, for_build: forBuild }) => (
      <>
        <code className="text-[13px] font-medium">{key}</code>
        {forBuild && (
          <span className="ml-2 rounded bg-sunken px-1.5 py-0.5 text-xs text-muted">Also in the build</span>
        )}
      </>
    ),
  },
  {
    name: "Value",
    role: "wide",
    cell: ({ key, value }) => (
      <details className="group">
        <summary aria-label={`Show ${key}`} className="flex list-none items-center gap-2 text-muted">
          <Eye /> <span className="group-open:hidden">••••••••••</span>{" "}
          <span className="hidden text-xs group-open:inline">Hide</span>
        </summary>
        {value ? (
          <pre className="mt-1 text-xs whitespace-pre-wrap wrap-anywhere">{value}</pre>
        ) : (
          <em className="text-muted">Empty</em>
        )}
      </details>
    ),
  },
  {
    name: "Actions",
    role: "actions",
    cell: ({ key, value }) => (
      <>
        <CopyButton text={value} label={`Copy ${key}`} />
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
      </>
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
