import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { getBackup } from "~/features/backups/backups/records";
import { checkRestoreRequest, previewRestore, requestRestore } from "~/features/backups/restores/requests";
import { Confirmation } from "~/features/control/change-plans/components/plan";
import { FieldGrid, TextField } from "~/ui/fields";
import { Card, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { ExactTime } from "~/ui/time";
import { restoreInputOf } from "~/web/backup-forms";
import { checkConfirmed, pageAction, pageLoader, type SignedIn } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled("Restore", data?.backup.name);

/** Replacing a whole volume, database or configuration takes the typed name. One file or folder does not. */
async function takesTypedName({ platform, actor, id, query }: SignedIn): Promise<boolean> {
  const { intent } = await checkRestoreRequest(platform, actor, id, restoreInputOf(query));
  return intent.configuration !== undefined || intent.targets.some(({ path }) => path === undefined);
}

export const loader = pageLoader(async (visit) => {
  const { platform, actor, id, query } = visit;
  return {
    backup: await getBackup(platform, actor, id),
    plan: await previewRestore(platform, actor, id, restoreInputOf(query)),
    asksForName: await takesTypedName(visit),
  };
});

export const action = pageAction({
  async restore(call) {
    const { platform, actor, id, query, form } = call;
    if (await takesTypedName(call))
      checkConfirmed(form, (await getBackup(platform, actor, id)).name, "replace its data");
    return redirect(
      paths.operation(
        await requestRestore(platform, actor, id, { ...restoreInputOf(query), plan: form.plan }),
      ),
    );
  },
});

export default function RestorePage(): ReactElement {
  const { backup, plan, asksForName } = useLoaderData<typeof loader>();
  return (
    <>
      <PageHeader
        title={`Restore ${backup.name}?`}
        description={
          <>
            From the backup of <ExactTime of={backup.taken_at} />
          </>
        }
      />
      <Card>
        <Confirmation intent="restore" plan={plan} button="Restore" back={paths.backup(backup.id)}>
          {asksForName && (
            <FieldGrid>
              <TextField name="confirm" label={`Type "${backup.name}" to confirm`} required />
            </FieldGrid>
          )}
        </Confirmation>
      </Card>
    </>
  );
}
