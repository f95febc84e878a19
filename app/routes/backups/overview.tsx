import { redirect } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import { ArchiveRestore } from "lucide-react";
import type { ReactElement } from "react";
import { pageOf } from "~/base/input/paging";
import { AddAppButton } from "~/features/apps/apps/components/app-table";
import { requestBackup } from "~/features/backups/backups/requests";
import {
  DeletedCard,
  Problems,
  problemsOf,
  SafetyTable,
} from "~/features/backups/safety/components/safety-table";
import { deletedWithBackups, listSafety } from "~/features/backups/safety/overview";
import { clusterBackupStatuses } from "~/features/deploy/kubernetes/backup-status";
import { ClusterBackupsCard } from "~/features/deploy/kubernetes/components/backup-status";
import { TextLink } from "~/ui/button";
import { Notice } from "~/ui/notice";
import { Card, EmptyState } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { Pager } from "~/ui/table";
import { pageAction, pageLoader } from "~/web/pages";

export const meta = fixedTitle("Backups");

export const loader = pageLoader(async ({ platform, actor, query }) => {
  const all = await listSafety(platform, actor);
  return {
    subjects: pageOf(all, query.cursor),
    isAnyOffMachine: all.some((one) => [one, ...one.data].some((piece) => piece.last_off_machine)),
    problems: problemsOf(all),
    deleted: await deletedWithBackups(platform, actor),
    inClusters: await clusterBackupStatuses(platform, actor),
  };
});

export const action = pageAction({
  async back_up({ platform, actor, form: { kind, id = "" } }) {
    const subject = kind === "volume" || kind === "database" ? kind : "app";
    const backup = await requestBackup(platform, actor, subject, id, {});
    return redirect(paths.backup(backup.id));
  },
});

export default function BackupOverview(): ReactElement {
  const { subjects, isAnyOffMachine, problems, deleted, inClusters } = useLoaderData<typeof loader>();
  const otherCards = inClusters.length + deleted.length > 0 && (
    <>
      {inClusters.length > 0 && <ClusterBackupsCard statuses={inClusters} />}
      {deleted.length > 0 && <DeletedCard deleted={deleted} />}
    </>
  );
  if (subjects.items.length === 0) {
    return (
      otherCards || (
        <Card flush>
          <EmptyState icon={ArchiveRestore} title="Nothing to back up yet" action={<AddAppButton />}>
            Every app is backed up daily with its volumes, databases and configuration, and a weekly restore
            test proves that the backup works.
          </EmptyState>
        </Card>
      )
    );
  }
  return (
    <>
      <Problems problems={problems} />
      {!isAnyOffMachine && (
        <Notice tone="warn" title="There is no good off-site copy">
          <p>
            If this server's disk is lost, so are the backups.{" "}
            <TextLink to={paths.destinations}>Add a destination</TextLink> elsewhere, and put it on a
            schedule.
          </p>
        </Notice>
      )}
      <Card flush>
        <SafetyTable subjects={subjects.items} withButtons />
        <Pager next={subjects.next} inOrder />
      </Card>
      {otherCards}
    </>
  );
}
