import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { Health } from "~/features/backups/backups/components/backup-table";
import { healthsOf } from "~/features/backups/backups/records";
import { OperationTable } from "~/features/storage/operations/components/progress";
import { listOperations } from "~/features/storage/operations/queries";
import { Card } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { Pager } from "~/ui/table";
import { pageLoader } from "~/web/pages";

export const meta = fixedTitle("History", "Backups");

export const loader = pageLoader(async ({ platform, actor, query }) => {
  const page = await listOperations(platform, actor, "workspace", query);
  const ids = page.items.map(({ id }) => id);
  return { ...page, healths: await healthsOf(platform.db, ids) };
});

export default function History(): ReactElement {
  const { items, next, healths } = useLoaderData<typeof loader>();
  const statusOf = ({ id }: { id: string }): ReactElement | null => {
    const health = healths[id];
    return health && health !== "good" ? <Health of={health} /> : null;
  };
  return (
    <Card flush>
      <OperationTable operations={items} statusOf={statusOf} />
      <Pager next={next} />
    </Card>
  );
}
