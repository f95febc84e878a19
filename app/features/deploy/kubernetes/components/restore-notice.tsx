import type { ReactElement } from "react";
import { Confirm } from "~/ui/confirm";
import { ActionButton } from "~/ui/form";
import { Failure, Notice } from "~/ui/notice";
import { Age } from "~/ui/time";
import type { PlacementView } from "../app-schemas";

function EndButton({ consequence }: { consequence: string }): ReactElement {
  return (
    <Confirm
      button="End the restore"
      small
      title="End the restore, and let the app run?"
      consequence={consequence}
    >
      <ActionButton intent="end_restore" variant="danger">
        End it
      </ActionButton>
    </Confirm>
  );
}

export function RestoreNotice({
  placement: { restore, delivery },
}: {
  placement: PlacementView;
}): ReactElement | null {
  if (!restore || restore.status === "ended") return null;
  const snapshot = `snapshot ${restore.snapshot_id.slice(0, 8)}`;
  if (restore.status === "failed") {
    return (
      <Failure
        title={`The restore of ${snapshot} failed, so the app stays stopped`}
        reason={restore.error ?? ""}
      >
        <EndButton consequence="The volume may be half restored. You can restore a snapshot again instead." />
      </Failure>
    );
  }
  if (restore.status === "completed") {
    return (
      <Notice tone="info">
        <p>
          K8up has completed the restore of {snapshot}, asked for <Age of={restore.requested_at} />. Keelson
          cannot look into the volume, so check the app's data.
        </p>
      </Notice>
    );
  }
  return (
    <Notice tone="warn" title={`Restoring ${snapshot}`}>
      <p>
        {delivery?.has_argo_cd
          ? "The app is stopped, and starts again when K8up has completed it."
          : "The app is stopped, and Keelson cannot see the restore. End it here once this shows it completed: "}
        {!delivery?.has_argo_cd && (
          <code className="text-xs">kubectl get restores -n {delivery?.namespace}</code>
        )}
      </p>
      <EndButton consequence="If K8up has not completed it, the app starts on a volume that is half restored." />
    </Notice>
  );
}
