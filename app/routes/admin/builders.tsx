import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { whyUnsupported } from "~/features/capabilities";
import { BuilderFields } from "~/features/deploy/builders/components/builder-fields";
import {
  checkBuilder,
  connectBuilder,
  deleteBuilder,
  listBuilders,
  updateBuilder,
} from "~/features/deploy/builders/manage";
import type { BuilderView } from "~/features/deploy/builders/schemas";
import { Confirm } from "~/ui/confirm";
import { Form, Outcome, Submit } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { Card } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { filled, pageAction, pageLoader, savesEdits } from "~/web/pages";

export const meta = fixedTitle("Builders");

export const loader = pageLoader(async ({ platform, actor }) => ({
  builders: await listBuilders(platform, actor),
  obstacle: whyUnsupported(platform.runtime, "pipelines"),
}));

export const action = pageAction({
  async connect({ platform, actor, form }) {
    const { name } = await connectBuilder(platform, actor, filled(form));
    return { notice: `${name} is connected. Apps can now choose it in their settings.` };
  },
  save: savesEdits(
    async ({ platform, actor, form }) =>
      (await listBuilders(platform, actor)).find(({ id }) => id === form.id),
    async ({ platform, actor, form: { id = "", ...form } }) => {
      await updateBuilder(platform, actor, id, { registry_username: null, ...filled(form) });
    },
  ),
  async check({ platform, actor, form }) {
    const { ignored_parameters: ignored } = await checkBuilder(platform, actor, form.id ?? "");
    const remark =
      ignored.length > 0 ? ` It does not declare ${ignored.join(", ")}, so it will not get those.` : "";
    return { notice: `Jenkins answers, and the job can take a build.${remark}` };
  },
  delete: ({ platform, actor, form }) => deleteBuilder(platform, actor, form.id ?? ""),
});

function BuilderCard({ builder }: { builder: BuilderView }): ReactElement {
  const { id, name, app_count: count } = builder;
  return (
    <Card
      title={
        <span>
          {name}
          <Badge>{count === 1 ? "1 app" : `${count} apps`}</Badge>
        </span>
      }
      actions={
        <Confirm
          button="Disconnect"
          label={`Disconnect ${name}`}
          small
          title={`Disconnect ${name}?`}
          consequence="Keelson forgets its credentials. The job and its images stay."
          confirm="Disconnect"
          posts={{ intent: "delete", about: { id } }}
        />
      }
    >
      <Form intent="save" about={{ id }} submit={`Save ${name}`}>
        <BuilderFields builder={builder} />
      </Form>
      <Form intent="check" about={{ id }} className="space-y-4 border-t pt-4">
        <Outcome />
        <Submit variant="plain" aria-label={`Test the connection to ${name}`} small>
          Test the connection{" "}
        </Submit>
      </Form>
    </Card>
  );
}

export default function Builders(): ReactElement {
  const { builders, obstacle } = useLoaderData<typeof loader>();
  return (
    <>
      {obstacle && <Notice tone="warn" title="No app can choose a builder here" text={obstacle} />}
      {builders.map((builder) => (
        <BuilderCard key={builder.id} builder={builder} />
      ))}
      <Card
        title="Connect a Jenkins server"
        description="Its job builds and pushes an app's image, and Keelson releases it. Every workspace can choose it, and so run builds on its agents."
      >
        <Form intent="connect" clearsOnSuccess submit="Connect" variant="primary">
          <BuilderFields />
        </Form>
      </Card>
    </>
  );
}
