import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { previewRepair, requestRepair } from "~/features/backups/repairs/requests";
import { Confirmation } from "~/features/control/change-plans/components/plan";
import { getDestination } from "~/features/storage/destinations/manage";
import { TextLink } from "~/ui/button";
import { TextField } from "~/ui/fields";
import { Card, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { checkConfirmed, pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled("Repair", data?.destination.name);

export const loader = pageLoader(async ({ platform, actor, id, query }) => {
  const isAskedFor = "new_repository" in query;
  return {
    destination: await getDestination(platform, actor, id),
    plan: await previewRepair(platform, actor, id, { new_repository: isAskedFor }),
    isAskedFor,
  };
});

export const action = pageAction({
  async repair({ platform, actor, id, form }) {
    if ("confirm" in form)
      checkConfirmed(
        form,
        (await getDestination(platform, actor, id)).name,
        "create a new restic repository",
      );
    const input = { plan: form.plan, new_repository: "new_repository" in form };
    return redirect(paths.operation(await requestRepair(platform, actor, id, input)));
  },
});

export default function RepairPage(): ReactElement {
  const { destination, plan, isAskedFor } = useLoaderData<typeof loader>();
  const isNew = plan.changes.some(({ action }) => action === "create");
  const { id, name } = destination;
  return (
    <>
      <PageHeader
        title={isNew ? `Create a new restic repository for ${name}?` : `Repair ${name}?`}
        description={
          isNew
            ? "The storage location starts again empty, and Keelson forgets every backup that was stored there."
            : plan.changes.length > 0 && "The damage affects the backups below."
        }
      />
      <Card key={plan.digest}>
        <Confirmation
          intent="repair"
          plan={plan}
          button={isNew ? "Create it" : "Repair"}
          back={paths.destination(id)}
        >
          {isAskedFor && <input type="hidden" name="new_repository" value="yes" />}
          {isNew && <TextField name="confirm" label={`Type "${name}" to confirm`} required />}
        </Confirmation>
      </Card>
      {destination.built_in && !isNew && (
        <p className="text-muted">
          If a repair does not help, you can{" "}
          <TextLink to="?new_repository">create a new restic repository </TextLink> instead.
        </p>
      )}
    </>
  );
}
