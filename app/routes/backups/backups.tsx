import type { MetaFunction } from "@remix-run/node";
import { useLoaderData, useSearchParams } from "@remix-run/react";
import type { ReactElement } from "react";
import { BackupsCard } from "~/features/backups/backups/components/backup-table";
import { listBackups } from "~/features/backups/backups/records";
import { titled } from "~/ui/paths";
import { pageLoader } from "~/web/pages";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled(data?.items[0]?.name, "Backups");

/** For an app, a volume or a database that has been deleted, and so has no page of its own. */
export const loader = pageLoader(({ platform, actor, query }) =>
  listBackups(platform, actor, "workspace", query),
);

export default function BackupsOf(): ReactElement {
  const backups = useLoaderData<typeof loader>();
  const name = useSearchParams()[0].has("subject_id") ? backups.items[0]?.name : undefined;
  return <BackupsCard title={name && `Backups of ${name}`} backups={backups} />;
}
