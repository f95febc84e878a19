import * as z from "zod";
import { body, flag, model, oneLine } from "~/base/input/fields";
import { subjects } from "../activity/feed";
import { shownTypes } from "../activity/sentences";
import { deliveryStatuses } from "./tables";

export function patternsMatching(type: string): string[] {
  return ["*", type.replace(/\..*/, ".*"), type];
}

const knownPatterns = new Set(shownTypes.flatMap(patternsMatching));
const noEvents = "Choose at least one event, such as alert.* or deployment.failed.";

const fields = {
  name: oneLine(100, "Enter a name."),
  url: oneLine(4000, "Enter the target's URL.").describe(
    "An https:// address, or a service's URL such as ntfy://ntfy.sh/TOPIC. It is never shown again.",
  ),
  events: z
    .array(oneLine(100, noEvents), noEvents)
    .min(1, noEvents)
    .max(200, "Name at most 200 events.")
    .superRefine((patterns, context) => {
      const unknown = patterns.find((pattern) => !knownPatterns.has(pattern));
      if (unknown === undefined) return;
      const message = `No event is named ${unknown}. Use an exact name, * or SUBJECT.* with one of: ${subjects.join(", ")}.`;
      context.addIssue({ code: "custom", message });
    })
    .overwrite((patterns) => [...new Set(patterns)])
    .describe("Exact names, `prefix.*` or `*`."),
  app_id: oneLine(100).nullish().describe("Null for all apps."),
  enabled: flag.optional().describe("False pauses it."),
};

export const newWebhookSchema = body(fields);
export const webhookChangeSchema = body(fields).partial();

const time = z.iso.datetime();

export const webhookSchema = model("Webhook", {
  id: z.string(),
  name: z.string(),
  service: z.string().describe("The scheme of its channel, such as `https` or `slack`."),
  host: z.string().nullable(),
  events: z.array(z.string()),
  app_id: z.string().nullable(),
  enabled: z.boolean(),
  failing: z.boolean().describe("Whether the latest attempt to reach it failed."),
  user_id: z.string().nullable().describe("Who gave the URL. It can get their account's events."),
  created_at: time,
});

export const signingSecretSchema = z.object({
  secret: z.string().describe("Signs the messages to an https:// channel. It is shown this once."),
});

export const deliverySchema = model("Delivery", {
  id: z.string(),
  type: z.string(),
  title: z.string(),
  status: z.enum(deliveryStatuses),
  attempts: z.number(),
  response_status: z.number().nullable(),
  response_body: z
    .string()
    .nullable()
    .describe("The beginning of the response, with the URL's secrets redacted."),
  error: z.string().nullable(),
  next_attempt_at: time.nullable(),
  created_at: time,
});

export type WebhookView = z.output<typeof webhookSchema>;
export type DeliveryView = z.output<typeof deliverySchema>;
