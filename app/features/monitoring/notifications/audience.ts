// Whether anyone is told when an alert fires.
import * as z from "zod";
import { model } from "~/base/input/fields";
import { patternsMatching, type WebhookView } from "./schemas";

const appSchema = z.object({ id: z.string(), name: z.string() });

export const alertAudienceSchema = model("AlertAudience", {
  unheard_apps: z.array(appSchema).describe("The apps whose alerts reach no working channel."),
  warning: z.string().nullable().describe("Null if a working channel gets every alert of the workspace."),
});

export type AlertAudience = z.output<typeof alertAudienceSchema>;

const namedApps = 5;

/** `apps` are the existing apps. A channel for one app gets only its events, and none once that app is deleted. */
export function audienceOfAlerts(
  channels: Pick<WebhookView, "enabled" | "failing" | "events" | "app_id">[],
  apps: AlertAudience["unheard_apps"],
): AlertAudience {
  const wanted = patternsMatching("alert.fired");
  const working = channels.filter(
    ({ enabled, failing, events }) => enabled && !failing && wanted.some((one) => events.includes(one)),
  );
  if (working.some(({ app_id: appId }) => appId === null)) return { unheard_apps: [], warning: null };
  const unheard = apps.filter(({ id }) => !working.some(({ app_id: appId }) => appId === id));
  if (unheard.length === apps.length)
    return { unheard_apps: unheard, warning: "Nobody is notified when an alert fires." };
  const names = unheard.slice(0, namedApps).map(({ name }) => name);
  const more = unheard.length > namedApps ? ` and ${unheard.length - namedApps} more` : "";
  const whose = names.length > 0 ? `about ${names.join(", ")}${more}, or one ` : "";
  return { unheard_apps: unheard, warning: `Nobody is notified of an alert ${whose}that belongs to no app.` };
}
