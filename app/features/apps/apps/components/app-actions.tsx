import { Play, Rocket, RotateCw, Square } from "lucide-react";
import type { ReactElement } from "react";
import { latestCodeOf } from "~/features/deploy/deployments/pending-wording";
import { Confirm } from "~/ui/confirm";
import { ActionButton } from "~/ui/form";
import { paths, withNext } from "~/ui/paths";
import type { AppRow } from "./app-table";

interface Props {
  app: AppRow;
  /** The number of the deployment whose code a rollback took out of service. */
  rolledBack?: number | null;
  /** The address of the list in whose row the buttons stand. A stop or a start leads back to it. */
  list?: string;
}

/**
 * Stop or start, restart and deploy. They post to the app's own page, wherever they stand. A list does not know which
 * of its apps were rolled back, and a click easily lands in the wrong row, so there a deploy always asks first.
 */
export function AppActions({ app, rolledBack, list }: Props): ReactElement {
  const small = list !== undefined;
  const form = { action: withNext(paths.app(app.id), list), small };
  const named = (verb: string): string | undefined => (small ? `${verb} ${app.name}` : undefined);
  const deploy = small ? (
    "Deploy"
  ) : (
    <>
      <Rocket /> Deploy latest
    </>
  );
  return (
    <>
      {app.status === "stopped" ? (
        <ActionButton intent="start" {...form} label={named("Start")}>
          {!small && <Play />} Start
        </ActionButton>
      ) : (
        <Confirm
          button={<>{!small && <Square />} Stop</>}
          label={named("Stop")}
          small={small}
          title={`Stop ${app.name}?`}
          consequence="It answers no requests until you start it again, and deployments in progress are cancelled."
        >
          <ActionButton intent="stop" action={form.action} variant="danger">
            Stop app
          </ActionButton>
        </Confirm>
      )}
      <ActionButton
        intent="restart"
        {...form}
        label={named("Restart")}
        obstacle={app.has_release ? null : "There is nothing to restart yet. Deploy the app first."}
      >
        {!small && <RotateCw />} Restart
      </ActionButton>
      {rolledBack || small ? (
        <Confirm
          button={deploy}
          label={named("Deploy")}
          small={small}
          variant={small ? "plain" : "primary"}
          title={rolledBack ? "Ship new code after a rollback?" : `Deploy ${app.name}?`}
          consequence={
            rolledBack
              ? `The app was rolled back from the code of deployment #${rolledBack}. This ships ${latestCodeOf(app)}, which may be that same code.`
              : `This ships ${latestCodeOf(app)}, even if the app was rolled back from that code.${app.status === "stopped" ? " It also starts the app." : ""}`
          }
        >
          <ActionButton intent="deploy" action={form.action} variant="primary">
            Ship it
          </ActionButton>
        </Confirm>
      ) : (
        <ActionButton intent="deploy" {...form} variant="primary">
          {deploy}
        </ActionButton>
      )}
    </>
  );
}
