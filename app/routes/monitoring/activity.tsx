import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { appNames } from "~/features/apps/apps/queries";
import { listMembers } from "~/features/identity/workspaces/members";
import { Feed, subjectFilter } from "~/features/monitoring/activity/components/feed";
import { listActivity, subjects } from "~/features/monitoring/activity/feed";
import { fixedTitle } from "~/ui/paths";
import { SectionHeader } from "~/ui/sections";
import { filled, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Activity");

export const loader = pageLoader(async ({ platform, actor, query }) => {
  const [page, members, apps] = await Promise.all([
    listActivity(platform, actor, { ...filled(query), limit: 50 }),
    listMembers(platform, actor),
    appNames(platform, actor),
  ]);
  const filters = [
    subjectFilter(subjects),
    { name: "user_id", label: "Who", options: members.map(({ id, email }) => ({ id, name: email })) },
    { name: "app_id", label: "App", options: apps },
  ];
  return { page, filters };
});

export default function Activity(): ReactElement {
  return (
    <>
      <SectionHeader
        title="Activity"
        description="Who did what in this workspace, and what happened to your account."
      />
      <Feed {...useLoaderData<typeof loader>()} />
    </>
  );
}
