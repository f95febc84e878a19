import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { appNames } from "~/features/apps/apps/queries";
import { LogBrowser } from "~/features/monitoring/logs/components/log-browser";
import { browseLog } from "~/features/monitoring/logs/reader";
import { PageHeader } from "~/ui/page";
import { fixedTitle } from "~/ui/paths";
import { pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";
export { onlyOnNavigation as shouldRevalidate } from "~/ui/live";

export const meta = fixedTitle("Logs");

export const loader = pageLoader(async ({ platform, actor, query }) => {
  const [screen, apps] = await Promise.all([
    browseLog(platform, actor, null, query),
    appNames(platform, actor),
  ]);
  return { ...screen, apps };
});

export default function Logs(): ReactElement {
  return (
    <>
      <PageHeader title="Logs" description="What every app in this workspace writes." />
      <LogBrowser {...useLoaderData<typeof loader>()} />
    </>
  );
}
