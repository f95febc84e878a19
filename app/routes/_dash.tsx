import { Link, NavLink, Outlet, useLoaderData } from "@remix-run/react";
import { clsx } from "clsx";
import { Boxes, KeyRound, LayoutDashboard, LogOut, Plus } from "lucide-react";
import type { ReactElement } from "react";
import { runtimeTrouble } from "~/features/installation/health";
import { ActionButton } from "~/ui/form";
import { useLiveUpdates } from "~/ui/live";
import { Notice } from "~/ui/notice";
import { Logo } from "~/ui/page";
import { paths } from "~/ui/paths";
import { pageLoader } from "~/web/pages";

export const loader = pageLoader(async ({ platform, actor }) => ({
  email: actor.email,
  workspace: { id: actor.workspaceId, name: actor.workspaceName },
  isolates: platform.runtime.isolates,
  trouble: await runtimeTrouble(platform),
}));

const sections = [
  { to: paths.home, name: "Overview", icon: LayoutDashboard },
  { to: paths.apps, name: "Apps", icon: Boxes },
  { to: paths.add, name: "Add app", icon: Plus },
  { to: paths.tokens, name: "API tokens", icon: KeyRound },
];

export default function Dashboard(): ReactElement {
  const { email, workspace, isolates, trouble } = useLoaderData<typeof loader>();
  useLiveUpdates(workspace.id);
  return (
    <div className="min-h-dvh md:flex">
      <a
        href="#content"
        className="sr-only focus:not-sr-only focus:absolute focus:z-10 focus:bg-surface focus:p-3"
      >
        Skip to content
      </a>
      <aside className="flex shrink-0 flex-wrap items-center gap-3 border-b bg-surface p-3 md:sticky md:top-0 md:h-dvh md:w-56 md:flex-col md:flex-nowrap md:items-stretch md:border-r md:border-b-0">
        <Link to={paths.home} className="px-1.5 py-1.5 max-md:grow">
          <Logo />
        </Link>
        <nav
          aria-label="Main"
          className="flex gap-0.5 overflow-x-auto max-md:order-last max-md:w-full md:grow md:flex-col"
        >
          {sections.map(({ to, name, icon: Icon }) => (
            <NavLink
              key={to}
              to={to}
              className={({ isActive }) =>
                clsx(
                  "flex h-9 items-center gap-2.5 rounded-md px-2.5 font-medium whitespace-nowrap -outline-offset-2",
                  isActive ? "bg-sunken" : "text-muted hover:text-ink",
                )
              }
            >
              <Icon className="max-md:hidden" />
              {name}
            </NavLink>
          ))}
        </nav>
        <div className="flex min-w-0 items-center justify-between gap-2 pl-2.5 md:border-t md:pt-3">
          <span className="truncate text-xs text-muted" title={email}>
            {email}
          </span>
          <ActionButton intent="logout" action={paths.logout} variant="quiet" small label="Sign out">
            <LogOut />
          </ActionButton>
        </div>
      </aside>
      <main id="content" className="mx-auto w-full max-w-6xl min-w-0 space-y-6 px-4 py-6 md:px-8">
        {trouble && (
          <Notice tone="bad" title="Deploys will fail">
            <p>{trouble}</p>
          </Notice>
        )}
        {!isolates && (
          <Notice tone="warn">
            <p>
              Apps run as plain processes here, with <strong>no isolation</strong> and no limits, so only
              administrators may deploy. For real use, install Docker and start Keelson with{" "}
              <code>KEELSON_RUNTIME=docker</code>.
            </p>
          </Notice>
        )}
        <Outlet />
      </main>
    </div>
  );
}
