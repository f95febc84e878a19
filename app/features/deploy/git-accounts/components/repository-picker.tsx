import { Form as GetForm } from "@remix-run/react";
import { clsx } from "clsx";
import { FolderGit2, GitBranch } from "lucide-react";
import type { ReactElement, ReactNode } from "react";
import { Button, ButtonLink, TextLink } from "~/ui/button";
import { controlClass, Options } from "~/ui/fields";
import { Notice } from "~/ui/notice";
import { Card, EmptyState } from "~/ui/page";
import { paths } from "~/ui/paths";
import { Badge } from "~/ui/status";
import { Pager, Table, type Column } from "~/ui/table";
import type { Picking } from "../browse";
import type { RepositoryView } from "../schemas";

interface Props {
  picking: Picking;
  /** The button beside each repository. */
  choose: (repository: RepositoryView) => ReactNode;
}

function Filters({ accounts, organisations, chosen }: Picking): ReactElement {
  const control = clsx(controlClass, "h-9 sm:w-auto");
  return (
    <GetForm
      key={JSON.stringify(chosen)}
      method="get"
      role="search"
      className="flex flex-wrap gap-2 border-b px-5 py-3"
    >
      <select name="account_id" aria-label="Account" defaultValue={chosen.account_id} className={control}>
        <Options of={accounts} />
      </select>
      <select name="org" aria-label="Organisation" defaultValue={chosen.org} className={control}>
        <option value="">All organisations</option>
        <Options of={organisations.map(({ slug, name }) => ({ id: slug, name }))} />
      </select>
      <input
        type="search"
        name="q"
        aria-label="Search repositories"
        placeholder="Search repositories"
        defaultValue={chosen.q}
        maxLength={200}
        className={clsx(control, "min-w-0 grow sm:basis-32")}
      />
      <Button type="submit">Search</Button>
    </GetForm>
  );
}

export function RepositoryPicker({ picking, choose }: Props): ReactElement {
  const { accounts, repositories, problem } = picking;
  if (accounts.length === 0) {
    return (
      <Card flush>
        <EmptyState
          icon={GitBranch}
          title="Pick from your repositories"
          action={<ButtonLink to={paths.git}>Link a git account</ButtonLink>}
        >
          With a linked account Keelson reads your private repositories, and deploys each push by itself.
        </EmptyState>
      </Card>
    );
  }
  const columns: Column<RepositoryView>[] = [
    {
      name: "Repository",
      role: "wide",
      cell: (repository) => (
        <p className="truncate font-medium" title={repository.full_name}>
          {repository.full_name}
          {repository.private && <Badge>Private</Badge>}
        </p>
      ),
    },
    {
      name: "Default branch",
      role: "extra",
      cell: ({ default_branch }) => <code className="text-xs text-muted">{default_branch}</code>,
    },
    { name: "Choose", role: "actions", cell: choose },
  ];
  return (
    <Card title="Your repositories" flush>
      <Filters {...picking} />
      {problem ? (
        <div className="p-5">
          <Notice tone="bad">
            <p>{problem}</p>
            <TextLink to={paths.git}>Open the Git page</TextLink>
          </Notice>
        </div>
      ) : repositories.items.length > 0 ? (
        <Table columns={columns} rows={repositories.items} keyOf={({ full_name }) => full_name} />
      ) : (
        <EmptyState icon={FolderGit2} title={repositories.next ? "No match so far" : "No repository matches"}>
          {repositories.next
            ? "The list is long. Next searches on."
            : "Try another word, organisation or account."}
        </EmptyState>
      )}
      <Pager next={repositories.next} inOrder />
    </Card>
  );
}
