import { Link } from "@remix-run/react";
import { Boxes, Plus } from "lucide-react";
import type { ReactElement } from "react";
import { ButtonLink } from "~/ui/button";
import { EmptyState } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Status } from "~/ui/status";
import { Table, type Column } from "~/ui/table";
import { Age } from "~/ui/time";
import type { AppView } from "../view-schemas";

/** Only what a list shows, so that a page of 50 apps does not carry all their settings. */
export type AppRow = Pick<
  AppView,
  "id" | "name" | "status" | "kind" | "url" | "repo_url" | "branch" | "image" | "deployed_at"
> & { has_release: boolean };

export function appRow(app: AppView): AppRow {
  const { id, name, status, kind, url, repo_url, branch, image, deployed_at } = app;
  const has_release = Boolean(app.live_deployment_id ?? app.cluster?.deployment_id);
  return { id, name, status, kind, url, repo_url, branch, image, deployed_at, has_release };
}

export function AppAddress({ app }: { app: Pick<AppView, "kind" | "url"> }): ReactElement {
  if (app.kind === "worker") return <span className="text-muted">Background worker</span>;
  return (
    <a href={app.url} target="_blank" rel="noreferrer" className="link truncate">
      {app.url.replace(/^\w+:\/\//, "")}
    </a>
  );
}

export function AddAppButton(): ReactElement {
  return (
    <ButtonLink to={paths.add} variant="primary">
      <Plus /> Add app
    </ButtonLink>
  );
}

export function NoApps(): ReactElement {
  return (
    <EmptyState icon={Boxes} title="Deploy your first app" action={<AddAppButton />}>
      Paste a git repository's address. Keelson builds it, checks that it answers, and gives it a URL.
    </EmptyState>
  );
}

const columns: Column<AppRow>[] = [
  {
    name: "App",
    cell: (app) => (
      <Link to={paths.app(app.id)} className="block max-w-56 truncate font-medium hover:underline">
        {app.name}
      </Link>
    ),
  },
  { name: "Status", cell: (app) => <Status of={app.status} /> },
  {
    name: "Address",
    role: "wide",
    cell: (app) => (
      <div className="flex">
        <AppAddress app={app} />
      </div>
    ),
  },
  {
    name: "Source",
    role: "extra",
    cell: (app) => (
      <code className="block max-w-48 truncate text-xs text-muted">{app.image ?? app.branch}</code>
    ),
  },
  {
    name: "Deployed",
    role: "extra",
    cell: (app) => (
      <span className="text-muted">{app.deployed_at ? <Age of={app.deployed_at} /> : "Never"}</span>
    ),
  },
];

export function AppTable({
  apps,
  actions,
}: {
  apps: AppRow[];
  actions?: (app: AppRow) => ReactElement;
}): ReactElement {
  const all: Column<AppRow>[] = actions
    ? [...columns, { name: "Actions", role: "actions", cell: actions }]
    : columns;
  return <Table columns={all} rows={apps} keyOf={(app) => app.id} />;
}
