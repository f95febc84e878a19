import { redirect } from "@remix-run/node";
import { Link, Outlet, useLoaderData } from "@remix-run/react";
import { Play, Rocket, RotateCw, Square } from "lucide-react";
import type { ReactElement } from "react";
import { appChangeObstacle } from "~/features/apps/apps/access";
import { AppAddress } from "~/features/apps/apps/components/app-table";
import { tabTitle } from "~/features/apps/apps/components/current-app";
import { confirmReview, startApp, stopApp } from "~/features/apps/apps/power";
import { getApp } from "~/features/apps/apps/queries";
import { releaseSavedChanges, rolledBackFrom } from "~/features/deploy/deployments/pending";
import { latestCodeOf } from "~/features/deploy/deployments/pending-wording";
import { cancelDeployment, deployApp, restartApp } from "~/features/deploy/deployments/requests";
import { clusterChoices } from "~/features/deploy/kubernetes/clusters";
import { ClusterNotices } from "~/features/deploy/kubernetes/components/notices";
import { CopyButton } from "~/ui/button";
import { Confirm } from "~/ui/confirm";
import { ActionButton, Obstacle } from "~/ui/form";
import { Notice } from "~/ui/notice";
import { PageHeader, Tabs } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Status } from "~/ui/status";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = tabTitle();

export const loader = pageLoader(async ({ platform, actor, id }) => ({
  app: await getApp(platform, actor, id),
  rolledBack: await rolledBackFrom(platform, actor, id),
  obstacle: appChangeObstacle(platform, actor),
  hasNodes: platform.runtime.fleet !== null,
  hasClusters: (await clusterChoices(platform)).length > 0,
}));

export const action = pageAction({
  deploy: async ({ platform, actor, id }) =>
    redirect(paths.deployment(await deployApp(platform, actor, id, {}))),
  release: async ({ platform, actor, id }) =>
    redirect(paths.deployment(await releaseSavedChanges(platform, actor, id))),
  restart: async ({ platform, actor, id }) =>
    redirect(paths.deployment(await restartApp(platform, actor, id))),
  cancel: async ({ platform, actor, form }) =>
    redirect(paths.deployment(await cancelDeployment(platform, actor, form.deployment_id ?? ""))),
  stop: async ({ platform, actor, id }) => redirect(paths.app((await stopApp(platform, actor, id)).id)),
  review: async ({ platform, actor, id }) =>
    redirect(paths.app((await confirmReview(platform, actor, id)).id)),
  start: async ({ platform, actor, id }) => redirect(paths.app((await startApp(platform, actor, id)).id)),
});

export default function AppPage(): ReactElement {
  const { app, rolledBack, obstacle, hasNodes, hasClusters } = useLoaderData<typeof loader>();
  const action = paths.app(app.id);
  const actions = (
    <>
      {app.status === "stopped" ? (
        <ActionButton intent="start" action={action}>
          <Play /> Start
        </ActionButton>
      ) : (
        <Confirm
          button={
            <>
              <Square /> Stop
            </>
          }
          title={`Stop ${app.name}?`}
          consequence="It answers no requests until you start it again, and deployments in progress are cancelled."
        >
          <ActionButton intent="stop" action={action} variant="danger">
            Stop app
          </ActionButton>
        </Confirm>
      )}
      <ActionButton
        intent="restart"
        action={action}
        obstacle={
          (app.live_deployment_id ?? app.cluster?.deployment_id)
            ? null
            : "There is no release to restart yet."
        }
      >
        <RotateCw /> Restart
      </ActionButton>
      {rolledBack ? (
        <Confirm
          button={
            <>
              <Rocket /> Deploy latest
            </>
          }
          variant="primary"
          title="Ship new code after a rollback?"
          consequence={`The app was rolled back from the code of deployment #${rolledBack}. This ships ${latestCodeOf(app)}, which may be that same code.`}
        >
          <ActionButton intent="deploy" action={action} variant="primary">
            Ship it
          </ActionButton>
        </Confirm>
      ) : (
        <ActionButton intent="deploy" action={action} variant="primary">
          <Rocket /> Deploy latest
        </ActionButton>
      )}
    </>
  );
  return (
    <Obstacle.Provider value={obstacle}>
      <PageHeader
        title={
          <>
            {app.name} <Status of={app.status} />
          </>
        }
        description={
          <div className="flex min-h-7 items-center gap-1">
            <AppAddress app={app} />
            {app.kind === "web" && <CopyButton text={app.url} label="Copy the address" />}
          </div>
        }
        actions={actions}
      />
      <Tabs
        label="App"
        tabs={[
          { to: action, name: "Overview", end: true },
          { to: paths.app(app.id, "deployments"), name: "Deployments" },
          { to: paths.app(app.id, "logs"), name: "Logs" },
          { to: paths.app(app.id, "alerts"), name: "Alerts" },
          { to: paths.app(app.id, "env"), name: "Variables" },
          { to: paths.app(app.id, "domains"), name: "Domains" },
          { to: paths.app(app.id, "storage"), name: "Storage" },
          ...(hasNodes && !app.cluster ? [{ to: paths.app(app.id, "placement"), name: "Placement" }] : []),
          { to: paths.app(app.id, "backups"), name: "Backups" },
          { to: paths.app(app.id, "auto-deploy"), name: "Auto-deploy" },
          ...(hasClusters ? [{ to: paths.app(app.id, "cluster"), name: "Cluster" }] : []),
          { to: paths.app(app.id, "settings"), name: "Settings" },
        ]}
      />
      {obstacle && <p className="text-xs text-muted">{obstacle}</p>}
      {app.awaits_review && (
        <Notice tone="warn" title="Review this copy's variables before it starts">
          <p>
            Its databases are its own, but its other{" "}
            <Link to={paths.app(app.id, "env")} className="link">
              variables
            </Link>{" "}
            and files are the original's. With them it could send real mail, charge real cards or write to
            outside services.
          </p>
          <ActionButton intent="review" action={action}>
            I have reviewed them: start it
          </ActionButton>
        </Notice>
      )}
      {app.cluster && <ClusterNotices appId={app.id} cluster={app.cluster} />}
      <Outlet key={app.id} context={app} />
    </Obstacle.Provider>
  );
}
