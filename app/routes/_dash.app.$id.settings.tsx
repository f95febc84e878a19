import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement, ReactNode } from "react";
import { invalidField } from "~/base/errors";
import { frameworkChoices } from "~/features/apps/schemas";
import { tabTitle, useApp } from "~/features/lifecycle/components/current-app";
import {
  BuildFields,
  numberSettings,
  RepositoryPartFields,
  RunFields,
  ScaleFields,
} from "~/features/lifecycle/components/setting-fields";
import { updateApp } from "~/features/lifecycle/configure";
import { deleteApp } from "~/features/lifecycle/power";
import { getApp } from "~/features/lifecycle/queries";
import { DeletionCard } from "~/ui/danger";
import { FieldGrid, TextField } from "~/ui/fields";
import { Form, Outcome, Submit } from "~/ui/form";
import { Card } from "~/ui/page";
import { paths } from "~/ui/paths";
import { asInput, pageAction, pageLoader } from "~/web/pages";

export const meta = tabTitle("Settings");

export const loader = pageLoader(async () => ({ frameworks: frameworkChoices }));

export const action = pageAction({
  async save({ platform, actor, id, form: { section: _, ...form } }) {
    await updateApp(platform, actor, id, asInput(form, numberSettings));
    return { notice: "Saved." };
  },
  async delete({ platform, actor, id, form }) {
    const { name } = await getApp(platform, actor, id);
    if (form.confirm?.trim() !== name)
      throw invalidField("confirm", `Type "${name}" exactly to delete the app.`);
    await deleteApp(platform, actor, id);
    return redirect(paths.apps);
  },
});

function Section({
  title,
  description,
  children,
}: {
  title: string;
  description: string;
  children: ReactNode;
}): ReactElement {
  return (
    <Card title={title} description={description}>
      <Form intent="save" about={{ section: title }}>
        {children}
        <Outcome />
        <Submit variant="plain" aria-label={`Save ${title.toLowerCase()}`}>
          Save
        </Submit>
      </Form>
    </Card>
  );
}

export default function Settings(): ReactElement {
  const app = useApp();
  const { frameworks } = useLoaderData<typeof loader>();
  return (
    <>
      <Section title="Name" description="Renaming keeps the app's address.">
        <FieldGrid>
          <TextField name="name" label="App name" value={app.name} required />
        </FieldGrid>
      </Section>
      <Section title="Source and build" description="Applies from the next deploy.">
        {app.image ? (
          <TextField name="image" label="Image" value={app.image} required code />
        ) : (
          <>
            <TextField name="repo_url" label="Repository address" value={app.repo_url} required code />
            <RepositoryPartFields app={app} />
            <BuildFields app={app} frameworks={frameworks} />
          </>
        )}
      </Section>
      <Section title="Running" description="Applies from the next restart or deploy.">
        <RunFields app={app} />
      </Section>
      <Section title="Scale and limits" description="Limits apply from the next restart or deploy.">
        <ScaleFields app={app} />
      </Section>
      <DeletionCard
        thing="app"
        name={app.name}
        consequence="It stops answering, and its releases, variables and logs are erased."
      />
    </>
  );
}
