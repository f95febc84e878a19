import { Outlet } from "@remix-run/react";
import type { ReactElement } from "react";
import { PageHeader, Tabs } from "~/ui/page";
import { paths } from "~/ui/paths";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

const tabs = [
  { to: paths.settings, name: "Profile", end: true },
  { to: paths.security, name: "Security" },
  { to: paths.sessions, name: "Sessions" },
  { to: paths.tokens, name: "API tokens" },
];

export default function Settings(): ReactElement {
  return (
    <>
      <PageHeader title="Settings" />
      <Tabs label="Settings" tabs={tabs} />
      <Outlet />
    </>
  );
}
