import type { MetaFunction } from "@remix-run/node";
import { Link, useLoaderData } from "@remix-run/react";
import { clsx } from "clsx";
import type { ReactElement } from "react";
import { DeploymentTable } from "~/features/deployments/components/deployment-table";
import { recentDeployments } from "~/features/deployments/queries";
import { AddAppButton, appRow, AppTable, NoApps } from "~/features/lifecycle/components/app-table";
import { allApps } from "~/features/lifecycle/queries";
import { Landing } from "~/features/sign-in/components/landing";
import { isSignUpOpen } from "~/features/sign-in/sign-up";
import { Card, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { openLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled(data?.visitor ? undefined : "Overview");

export const loader = openLoader(async ({ platform, actor }) => {
  if (!actor) return { visitor: { signUpIsOpen: await isSignUpOpen(platform) } };
  const [apps, deployments] = await Promise.all([
    allApps(platform, actor),
    recentDeployments(platform, actor, 10),
  ]);
  const count = (wanted: string): number => apps.filter(({ status }) => status === wanted).length;
  return {
    total: apps.length,
    counts: { running: count("running"), deploying: count("deploying"), stopped: count("stopped") },
    troubled: apps.filter(({ status }) => status === "crashed" || status === "failed").map(appRow),
    deployments,
  };
});

function Figure({
  name,
  value,
  status,
  alarming,
}: {
  name: string;
  value: number;
  status: string;
  alarming?: boolean;
}): ReactElement {
  return (
    <Link
      to={`${paths.apps}?status=${status}`}
      className="rounded-xl border bg-surface px-5 py-4 hover:border-line-strong"
    >
      <span className="block text-muted">{name}</span>
      <span
        className={clsx(
          "mt-1 block text-2xl font-semibold tabular-nums",
          alarming && value > 0 && "text-bad",
        )}
      >
        {value}
      </span>
    </Link>
  );
}

export default function Overview(): ReactElement {
  const loaded = useLoaderData<typeof loader>();
  if (loaded.visitor) return <Landing {...loaded.visitor} />;
  const { total, counts, troubled, deployments } = loaded;
  if (total === 0) {
    return (
      <>
        <PageHeader title="Overview" />
        <Card flush>
          <NoApps />
        </Card>
      </>
    );
  }
  const verdict =
    troubled.length === 1 ? "One app needs attention." : `${troubled.length} apps need attention.`;
  return (
    <>
      <PageHeader
        title="Overview"
        description={troubled.length > 0 ? verdict : "No app is in trouble."}
        actions={<AddAppButton />}
      />
      <div className="grid grid-cols-2 gap-3 lg:grid-cols-4">
        <Figure name="Running" value={counts.running} status="running" />
        <Figure name="Deploying" value={counts.deploying} status="deploying" />
        <Figure name="Crashed or failed" value={troubled.length} status="crashed,failed" alarming />
        <Figure name="Stopped" value={counts.stopped} status="stopped" />
      </div>
      {troubled.length > 0 && (
        <Card title="Needs attention" flush>
          <AppTable apps={troubled} />
        </Card>
      )}
      <Card title="Recent deployments" flush>
        <DeploymentTable deployments={deployments} />
      </Card>
    </>
  );
}
