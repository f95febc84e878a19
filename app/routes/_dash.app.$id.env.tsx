import { useLoaderData } from "@remix-run/react";
import { Braces, Download } from "lucide-react";
import { useContext, type ReactElement } from "react";
import { invalidField } from "~/base/errors";
import { tabTitle, useApp } from "~/features/lifecycle/components/current-app";
import { neededToApplyVariables } from "~/features/releases/pending";
import { TextEditor } from "~/features/variables/components/text-editor";
import { VariableTable } from "~/features/variables/components/variable-table";
import {
  exportVariables,
  importVariables,
  listVariableNames,
  removeVariable,
  revealVariables,
  setForBuild,
  setVariables,
} from "~/features/variables/edit";
import { nameFault } from "~/features/variables/rules";
import { Button } from "~/ui/button";
import { Checkbox, TextArea, TextField } from "~/ui/fields";
import { ActionButton, Form, Obstacle, Outcome, Submit } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Card, EmptyState } from "~/ui/page";
import { paths } from "~/ui/paths";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = tabTitle("Variables");

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  variables: await listVariableNames(platform, actor, id),
  needed: await neededToApplyVariables(platform, actor, id),
}));

export const action = pageAction({
  async set({ platform, actor, id, form: { key = "", value = "" } }) {
    const fault = nameFault(key.trim());
    if (fault) throw invalidField("key", fault);
    await setVariables(platform, actor, id, { vars: { [key.trim()]: value } });
    return { notice: `${key.trim()} is saved.` };
  },
  async reveal({ platform, actor, id, form }) {
    return { secret: (await revealVariables(platform, actor, id, form.key ?? ""))[0]?.value };
  },
  "for-build": ({ platform, actor, id, form }) =>
    setForBuild(platform, actor, id, form.key ?? "", { for_build: form.to === "true" }).then(() => ({})),
  async "open-text"({ platform, actor, id }) {
    // Rounded up, since Postgres keeps finer times than JavaScript.
    const openedAt = new Date(Date.now() + 1).toISOString();
    return { values: { opened_at: openedAt, text: await exportVariables(platform, actor, id) } };
  },
  async "save-text"({ platform, actor, id, form }) {
    const { warnings } = await importVariables(platform, actor, id, {
      content: form.text,
      replace: true,
      unchanged_since: form.opened_at,
    });
    return { notice: ["Saved.", ...warnings].join(" ") };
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
    return { notice: ["Imported.", ...warnings].join(" ") };
  },
});

export default function Variables(): ReactElement {
  const app = useApp();
  const { variables, needed } = useLoaderData<typeof loader>();
  const obstacle = useContext(Obstacle);
  // A plain form, so that the browser itself saves the answer.
  const download = (
    <form method="post" action={`${paths.app(app.id, "env")}/export`}>
      <Button small disabled={obstacle !== null} title={obstacle ?? undefined}>
        <Download /> Export
      </Button>
    </form>
  );
  return (
    <>
      {needed && app.status !== "deploying" && (
        <Notice tone="warn">
          <p>
            {needed === "build"
              ? "A variable that the build uses has changed since the live release was built. Applying it rebuilds the live code, and ships no new code."
              : "The live release runs with other variables than these."}
          </p>
          <ActionButton intent={needed === "build" ? "release" : "restart"} action={paths.app(app.id)} small>
            {needed === "build" ? "Deploy to apply" : "Restart to apply"}
          </ActionButton>
        </Notice>
      )}
      <Card
        title="Variables"
        description="Stored encrypted. Each look at a value shows in the activity."
        actions={variables.length > 0 && download}
        flush
      >
        {variables.length > 0 ? (
          <VariableTable variables={variables} />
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
      <Card title="Edit as text">
        <TextEditor />
      </Card>
    </>
  );
}
