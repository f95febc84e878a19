import type { ReactElement } from "react";
import { Checkbox, FieldGrid, Fold, SelectField, TextField } from "~/ui/fields";
import type { WebhookView } from "../schemas";

const usual = {
  "alert.*": "Alerts, as they fire and resolve",
  "deployment.succeeded": "A deployment goes live",
  "deployment.failed": "A deployment fails",
  "backup.failed": "A backup fails",
  "account.login_new_device": "A sign-in to your account from a new address",
  "*": "Everything",
};
const checkboxPrefix = "on ";

/** What the fields below hold, as the API takes it. */
export function subscriptionIn(form: Record<string, string>): object {
  const ticked = Object.keys(usual).filter((pattern) => checkboxPrefix + pattern in form);
  const typed = (form.events ?? "").split(/[\s,]+/).filter(Boolean);
  return { name: form.name, app_id: form.app_id || null, events: [...ticked, ...typed] };
}

function otherEvents(events: string[]): string {
  return events.filter((pattern) => !(pattern in usual)).join(", ");
}

/** A stored subscription, by the names of its fields. */
export function subscriptionByField({ name, app_id, events }: Props["current"]): object {
  const boxes = Object.keys(usual).map((pattern) => [checkboxPrefix + pattern, events.includes(pattern)]);
  return { name, app_id, events: otherEvents(events), ...(Object.fromEntries(boxes) as object) };
}

interface Props {
  apps: { id: string; name: string }[];
  eventTypes: string[];
  current: Pick<WebhookView, "name" | "events" | "app_id">;
}

export function SubscriptionFields({ apps, eventTypes, current }: Props): ReactElement {
  const { name, events, app_id: appId } = current;
  const gone = appId && !apps.some(({ id }) => id === appId) ? [{ id: appId, name: "A deleted app" }] : [];
  return (
    <>
      <FieldGrid>
        <TextField name="name" label="Name" value={name} required />
        <SelectField
          name="app_id"
          label="App"
          value={appId}
          options={[{ id: "", name: "All apps" }, ...apps, ...gone]}
        />
      </FieldGrid>
      <fieldset className="space-y-2">
        <legend className="font-medium">Events</legend>
        {Object.entries(usual).map(([pattern, label]) => (
          <Checkbox
            key={pattern}
            name={checkboxPrefix + pattern}
            label={label}
            checked={events.includes(pattern)}
          />
        ))}
      </fieldset>
      <TextField
        name="events"
        label="Other events"
        hint="Exact names, or a subject such as app.*, with commas."
        value={otherEvents(events)}
        code
      />
      <Fold title="The names of all events" names={[]} plain>
        <ul className="columns-1 font-mono text-xs leading-5 text-muted sm:columns-2 lg:columns-3">
          {eventTypes.map((type) => (
            <li key={type}>{type}</li>
          ))}
        </ul>
      </Fold>
    </>
  );
}
