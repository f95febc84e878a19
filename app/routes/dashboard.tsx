import { Outlet, useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { supports } from "~/features/capabilities";
import { LimitNotices } from "~/features/identity/plans/components/limits";
import { meteredUse } from "~/features/identity/plans/metering";
import { runtimeTrouble } from "~/features/machines/installation/health";
import { ShownWorkspace } from "~/ui/form";
import { DashboardFrame, VisitorFrame } from "~/ui/frames";
import { LiveUpdates } from "~/ui/live";
import { Notice } from "~/ui/notice";
import { openLoader } from "~/web/pages";

// Each page inside decides for itself whether visitors may see it.
export const loader = openLoader(async ({ platform, actor }) => {
  if (!actor) return null;
  const { email, isAdmin, workspaceId, workspaceName } = actor;
  return {
    user: { email, isAdmin, workspaceName },
    workspaceId,
    isolates: supports(platform.runtime, "isolation"),
    trouble: await runtimeTrouble(platform),
    metered: await meteredUse(platform.db, workspaceId),
  };
});

export default function Frame(): ReactElement {
  const loaded = useLoaderData<typeof loader>();
  if (!loaded)
    return (
      <VisitorFrame>
        <Outlet />
      </VisitorFrame>
    );
  const { user, workspaceId, isolates, trouble, metered } = loaded;
  return (
    <DashboardFrame user={user}>
      <LiveUpdates key={`live ${workspaceId}`} />
      {trouble && <Notice tone="bad" title="Deploys will fail" text={trouble} />}
      <LimitNotices metered={metered} />
      {!isolates && (
        <Notice tone="warn">
          <p>
            Apps run as plain processes here, with <strong>no isolation</strong> and no limits, so only
            administrators may deploy. For real use, install Docker and start Keelson with{" "}
            <code>KEELSON_RUNTIME=docker</code>.
          </p>
        </Notice>
      )}
      <ShownWorkspace.Provider value={workspaceId}>
        <Outlet key={workspaceId} />
      </ShownWorkspace.Provider>
    </DashboardFrame>
  );
}
