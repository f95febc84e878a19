import { redirect, type MetaFunction } from "@remix-run/node";
import { useLoaderData } from "@remix-run/react";
import { Inbox, Pause, Play } from "lucide-react";
import type { ReactElement } from "react";
import { conflict } from "~/base/errors";
import { formChoices } from "~/features/monitoring/notifications/channels";
import { ChannelStatus } from "~/features/monitoring/notifications/components/channel-status";
import { answerOf, DeliveryTable } from "~/features/monitoring/notifications/components/delivery-table";
import {
  subscriptionByField,
  SubscriptionFields,
  subscriptionIn,
} from "~/features/monitoring/notifications/components/subscription-fields";
import {
  deleteWebhook,
  getWebhook,
  listDeliveries,
  rotateSigningSecret,
  sendAgain,
  sendTest,
  updateWebhook,
} from "~/features/monitoring/notifications/manage";
import { Confirm } from "~/ui/confirm";
import { TextField } from "~/ui/fields";
import { ActionButton, Form, Obstacle, Outcome, Submit } from "~/ui/form";
import { Card, EmptyState, PageHeader } from "~/ui/page";
import { paths, titled } from "~/ui/paths";
import { pageAction, pageLoader, savesEdits } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta: MetaFunction<typeof loader> = ({ data }) => titled(data?.webhook.name, "Notifications");

export const loader = pageLoader(async ({ platform, actor, id }) => {
  const webhook = await getWebhook(platform, actor, id);
  const { services, ...choices } = await formChoices(platform, actor);
  return {
    ...choices,
    webhook,
    serviceName: services.find((service) => service.id === webhook.service)?.name,
    deliveries: await listDeliveries(platform, actor, id),
  };
});

export const action = pageAction({
  save: savesEdits(
    async ({ platform, actor, id }) => subscriptionByField(await getWebhook(platform, actor, id)),
    async ({ platform, actor, id, form }) => {
      await updateWebhook(platform, actor, id, {
        ...subscriptionIn(form),
        url: form.url?.trim() || undefined,
      });
    },
  ),
  async enable({ platform, actor, id, form }) {
    await updateWebhook(platform, actor, id, { enabled: form.to === "true" });
  },
  async test({ platform, actor, id }) {
    const delivery = await sendTest(platform, actor, id);
    const answer = answerOf(delivery) && ` It answered: ${answerOf(delivery)}`;
    if (delivery.error) throw conflict(delivery.error + answer);
    return { notice: `The channel accepted the message.${answer}` };
  },
  async redeliver({ platform, actor, id, form }) {
    await sendAgain(platform, actor, id, form.delivery_id ?? "");
  },
  async rotate({ platform, actor, id }) {
    return {
      notice: "Copy the secret now. It is not shown again.",
      ...(await rotateSigningSecret(platform, actor, id)),
    };
  },
  async delete({ platform, actor, id }) {
    await deleteWebhook(platform, actor, id);
    return redirect(paths.webhooks);
  },
});

function SigningSecret(): ReactElement {
  return (
    <Card
      title="Signing secret"
      description="Check each request against it with a Standard Webhooks library."
    >
      <Form intent="rotate" className="flex flex-col items-start gap-4">
        <Outcome />
        <Confirm
          button="Replace secret"
          title="Replace the signing secret?"
          consequence="Your server refuses each delivery until it has the new one."
          confirm="Make a new secret"
        />
      </Form>
    </Card>
  );
}

export default function Channel(): ReactElement {
  const { webhook, serviceName, deliveries, obstacle, ...choices } = useLoaderData<typeof loader>();
  const { name, enabled, host } = webhook;
  const actions = (
    <>
      <ActionButton intent="enable" about={{ to: String(!enabled) }}>
        {enabled ? <Pause /> : <Play />} {enabled ? "Pause" : "Resume"}
      </ActionButton>
      <Confirm
        button="Delete"
        variant="danger"
        title={`Delete ${name}?`}
        consequence="It gets no more notifications, and its delivery history is deleted."
        confirm="Delete channel"
        posts={{ intent: "delete" }}
      />
    </>
  );
  return (
    <Obstacle.Provider value={obstacle}>
      <PageHeader
        title={name}
        status={<ChannelStatus of={webhook} />}
        description={[serviceName, host].filter(Boolean).join(" · ")}
        actions={actions}
      />
      <Form intent="test">
        <Submit>Send a test</Submit>
        <Outcome />
      </Form>
      <Card
        title="Deliveries"
        description="The last 50. One that fails is tried again for about a day."
        flush
      >
        {deliveries.length > 0 ? (
          <DeliveryTable deliveries={deliveries} />
        ) : (
          <EmptyState icon={Inbox} title="Nothing was sent yet">
            Send a test to see that the channel works.
          </EmptyState>
        )}
      </Card>
      <Card title="Settings">
        <Form intent="save" submit="Save" variant="primary">
          <SubscriptionFields {...choices} current={webhook} />
          <TextField name="url" label="New URL" hint="Leave it empty to keep the current one." code />
        </Form>
      </Card>
      {webhook.service === "https" && <SigningSecret />}
    </Obstacle.Provider>
  );
}
