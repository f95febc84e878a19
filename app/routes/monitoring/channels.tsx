import { Link, useLoaderData } from "@remix-run/react";
import { Plus, Send } from "lucide-react";
import type { ReactElement } from "react";
import { formChoices } from "~/features/monitoring/notifications/channels";
import { ChannelStatus } from "~/features/monitoring/notifications/components/channel-status";
import { listWebhooks } from "~/features/monitoring/notifications/manage";
import type { WebhookView } from "~/features/monitoring/notifications/schemas";
import { ButtonLink } from "~/ui/button";
import { Card, EmptyState } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { SectionHeader } from "~/ui/sections";
import { Table, type Column } from "~/ui/table";
import { pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Notifications");

export const loader = pageLoader(async ({ platform, actor }) => {
  const { apps, services } = await formChoices(platform, actor);
  return (await listWebhooks(platform, actor)).map((webhook) => ({
    ...webhook,
    serviceName: services.find(({ id }) => id === webhook.service)?.name,
    appName: webhook.app_id
      ? (apps.find(({ id }) => id === webhook.app_id)?.name ?? "A deleted app")
      : "All apps",
  }));
});

const columns: Column<WebhookView & { serviceName?: string; appName: string }>[] = [
  {
    name: "Channel",
    role: "wide",
    cell: ({ id, name, serviceName, host }) => (
      <>
        <Link to={paths.webhook(id)} className="block truncate font-medium hover:underline">
          {name}
        </Link>
        <p className="truncate text-xs text-muted">{[serviceName, host].filter(Boolean).join(" · ")}</p>
      </>
    ),
  },
  {
    name: "Events",
    role: "extra",
    cell: ({ events }) => <code className="block max-w-72 truncate text-xs">{events.join(", ")}</code>,
  },
  {
    name: "App",
    role: "extra",
    cell: ({ appName }) => <span className="block max-w-44 truncate">{appName}</span>,
  },
  { name: "Status", cell: (webhook) => <ChannelStatus of={webhook} /> },
];

export default function Notifications(): ReactElement {
  const webhooks = useLoaderData<typeof loader>();
  const add = (
    <ButtonLink to={paths.newWebhook} variant="primary">
      <Plus /> Add channel
    </ButtonLink>
  );
  return (
    <>
      <SectionHeader
        title="Notifications"
        description="Keelson sends this workspace's alerts and events to these channels."
        actions={webhooks.length > 0 && add}
      />
      <Card flush>
        <Table columns={columns} rows={webhooks} keyOf={({ id }) => id}>
          <EmptyState icon={Send} title="No notification channels yet" action={add}>
            Send alerts and other events to a chat, a phone, a mailbox or a server of your own.
          </EmptyState>
        </Table>
      </Card>
    </>
  );
}
