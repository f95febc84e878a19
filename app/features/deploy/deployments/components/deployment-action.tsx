import { Undo2, X } from "lucide-react";
import type { ReactElement } from "react";
import { PlanLink } from "~/features/control/change-plans/components/plan";
import { ActionButton } from "~/ui/form";
import { paths } from "~/ui/paths";
import type { DeploymentView } from "../schemas";
import { cancelObstacle, isActive } from "../states";

/** Cancel for a deployment in progress, and roll back for one that was live. */
export function DeploymentAction({
  deployment,
  small,
}: {
  deployment: DeploymentView;
  small?: boolean;
}): ReactElement | null {
  const { id, app_id: appId, number, status } = deployment;
  const form = { action: paths.app(appId), about: { deployment_id: id }, small };
  if (isActive(status)) {
    return (
      <ActionButton
        intent="cancel"
        {...form}
        obstacle={cancelObstacle(deployment)}
        label={`Cancel #${number}`}
      >
        <X /> Cancel
      </ActionButton>
    );
  }
  if (status !== "superseded") return null;
  return (
    <PlanLink
      to={paths.rollback(deployment)}
      small={small}
      obstacle={deployment.rollback_obstacle}
      label={`Roll back to #${number}`}
    >
      <Undo2 /> Roll back
    </PlanLink>
  );
}
