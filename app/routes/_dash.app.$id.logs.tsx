import { useLoaderData } from "@remix-run/react";
import type { ReactElement } from "react";
import { tabTitle, useApp } from "~/features/lifecycle/components/current-app";
import { readRuntimeLog } from "~/features/logs/reader";
import { LogView } from "~/ui/log-view";
import { Card } from "~/ui/page";
import { Search } from "~/ui/search";
import { Pager } from "~/ui/table";
import { pageLoader } from "~/web/pages";

export const meta = tabTitle("Logs");

export const loader = pageLoader(async ({ platform, actor, id, query: { q = "", cursor } }) => ({
  q,
  cursor,
  log: await readRuntimeLog(platform, actor, id, { q, cursor, limit: 500 }),
}));

export default function Logs(): ReactElement {
  const app = useApp();
  const { q, cursor, log } = useLoaderData<typeof loader>();
  return (
    <Card
      title="Output"
      description="What the app writes, across deploys. Times are in UTC."
      actions={<Search label="Find in the log" value={q} />}
      flush
    >
      <LogView
        key={`${q} ${cursor}`}
        label="App output"
        initial={log.items}
        stream={cursor ? undefined : `/api/apps/${app.id}/logs/runtime/stream?${new URLSearchParams({ q })}`}
        empty={q ? "No line contains that text." : "The app has written nothing yet."}
      />
      <Pager next={log.next} />
    </Card>
  );
}
