import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { Feed, subjectFilter } from "~/features/monitoring/activity/components/feed";
import { listInstallationActivity } from "~/features/monitoring/activity/feed";
import { fixedTitle } from "~/ui/paths";
import { filled, pageLoader } from "~/web/pages";

export const meta = fixedTitle("The installation's activity");

export const loader = pageLoader(({ platform, actor, query }) =>
  listInstallationActivity(platform, actor, { ...filled(query), limit: 50 }),
);

export default function InstallationActivity(): ReactElement {
  return (
    <Feed
      page={useLoaderData<typeof loader>()}
      filters={[subjectFilter(["account", "plan", "invitation", "workspace", "page", "key"])]}
    />
  );
}
