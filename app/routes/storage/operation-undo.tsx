import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { previewUndo, requestUndo } from "~/features/backups/restores/undo";
import { Confirmation } from "~/features/control/change-plans/components/plan";
import { operationKinds } from "~/features/storage/operations/kinds";
import { getOperation } from "~/features/storage/operations/queries";
import { Card, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { ExactTime } from "~/ui/time";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled("Undo", data?.operation.name);

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  operation: await getOperation(platform, actor, id),
  plan: await previewUndo(platform, actor, id),
}));

export const action = pageAction({
  undo: async ({ platform, actor, id, form }) =>
    redirect(paths.operation(await requestUndo(platform, actor, id, { plan: form.plan }))),
});

export default function UndoPage(): ReactElement {
  const { operation, plan } = useLoaderData<typeof loader>();
  const title = operationKinds[operation.kind].title.toLowerCase();
  return (
    <>
      <PageHeader
        title={`Undo the ${title} of ${operation.name}?`}
        description={
          <>
            This brings back what was there before{" "}
            <ExactTime of={operation.finished_at ?? operation.created_at} />. Everything written since then is
            replaced.
          </>
        }
      />
      <Card>
        <Confirmation intent="undo" plan={plan} button="Bring it back" back={paths.operation(operation)} />
      </Card>
    </>
  );
}
