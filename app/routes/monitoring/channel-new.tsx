import { redirect } from "@remix-run/node";
import { Link, useLoaderData } from "@remix-run/react";
import type { ReactElement, ReactNode } from "react";
import { authorize } from "~/features/identity/accounts/actor";
import { formChoices, urlFromForm } from "~/features/monitoring/notifications/channels";
import {
  SubscriptionFields,
  subscriptionIn,
} from "~/features/monitoring/notifications/components/subscription-fields";
import { createWebhook } from "~/features/monitoring/notifications/manage";
import { ButtonLink } from "~/ui/button";
import { TextField } from "~/ui/fields";
import { Form, Obstacle, Outcome, Submit, useFormResult } from "~/ui/form";
import { Card, PageHeader } from "~/ui/page";
import { fixedTitle, paths } from "~/ui/paths";
import { pageAction, pageLoader } from "~/web/pages";

export { ErrorPage as ErrorBoundary } from "~/ui/error-page";

export const meta = fixedTitle("Add a notification channel", "Notifications");

export const loader = pageLoader(async ({ platform, actor, query }) => {
  const choices = await formChoices(platform, actor);
  const service = choices.services.find(({ id }) => id === (query.service ?? "https"));
  if (!service) throw redirect(paths.newWebhook);
  return { ...choices, service };
});

export const action = pageAction({
  async create({ platform, actor, form }) {
    authorize(actor, "write");
    const url = await urlFromForm(form.service, form);
    const { id, service, secret } = await createWebhook(platform, actor, { ...subscriptionIn(form), url });
    if (service !== "https") return redirect(paths.webhook(id));
    return {
      notice: "The channel is added. Copy its signing secret now: it is not shown again.",
      secret,
      values: { id },
    };
  },
});

/** The secret takes the place of the fields, so that it is seen and the channel is not added twice. */
function UntilAdded({ children }: { children: ReactNode }): ReactElement {
  const result = useFormResult();
  if (!result?.secret) return <>{children}</>;
  return (
    <>
      <Outcome />
      <ButtonLink to={paths.webhook(result.values?.id ?? "")} variant="primary">
        Go to the channel
      </ButtonLink>
    </>
  );
}

export default function NewChannel(): ReactElement {
  const { services, service, obstacle, ...choices } = useLoaderData<typeof loader>();
  return (
    <Obstacle.Provider value={obstacle}>
      <PageHeader
        title="Add a notification channel"
        description="Its address is stored encrypted, and is never shown again."
      />
      <nav aria-label="Service" className="flex flex-wrap gap-1.5">
        {services.map(({ id, name }) => (
          <Link
            key={id}
            to={`?service=${id}`}
            aria-current={id === service.id ? "page" : undefined}
            className="rounded-full border bg-surface px-3 py-1 text-muted hover:text-ink aria-[current]:border-accent aria-[current]:font-medium aria-[current]:text-accent"
          >
            {name}
          </Link>
        ))}
      </nav>
      <Card title={service.name}>
        <Form
          key={service.id}
          intent="create"
          about={{ service: service.id }}
          action={`?service=${service.id}`}
        >
          <UntilAdded>
            {Object.entries(service.fields).map(([name, { label, hint, optional }]) => (
              <TextField
                key={name}
                name={name}
                label={optional ? `${label} (optional)` : label}
                hint={hint}
                type={name === "password" ? "password" : "text"}
                required={!optional}
                code
              />
            ))}
            <SubscriptionFields
              {...choices}
              current={{ name: service.name, events: ["alert.*"], app_id: null }}
            />
            <Outcome />
            <Submit>Add channel</Submit>
          </UntilAdded>
        </Form>
      </Card>
    </Obstacle.Provider>
  );
}
