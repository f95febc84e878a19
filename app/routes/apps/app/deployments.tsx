import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { tabTitle, useApp } from "~/features/apps/apps/components/current-app";
import { DeploymentAction } from "~/features/deploy/deployments/components/deployment-action";
import { DeploymentTable } from "~/features/deploy/deployments/components/deployment-table";
import { listDeployments } from "~/features/deploy/deployments/queries";
import { deployApp } from "~/features/deploy/deployments/requests";
import { TextField } from "~/ui/fields";
import { Form } from "~/ui/form";
import { Card } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Pager } from "~/ui/table";
import { pageAction, pageLoader } from "~/web/pages";

export const meta = tabTitle("Deployments");

export const loader = pageLoader(({ platform, actor, id, query }) =>
  listDeployments(platform, actor, id, { cursor: query.cursor, limit: 25 }),
);

export const action = pageAction({
  commit: async ({ platform, actor, id, form }) =>
    redirect(paths.deployment(await deployApp(platform, actor, id, form))),
});

export default function Deployments(): ReactElement {
  const app = useApp();
  const { items, next } = useLoaderData<typeof loader>();
  return (
    <>
      <Card flush>
        <DeploymentTable deployments={items} actions={(row) => <DeploymentAction deployment={row} small />} />
        <Pager next={next} />
      </Card>
      {app.repo_url && (
        <Card title="Deploy a chosen commit" description="It may be on any branch of the repository.">
          <Form intent="commit" className="max-w-md space-y-4" submit="Deploy commit">
            <TextField name="commit" label="Commit id" placeholder="3f9c2ab" required code />
          </Form>
        </Card>
      )}
    </>
  );
}
