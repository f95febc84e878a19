import type { Urgency } from "~/adapters/channels/channel";
import { newId } from "~/base/ids";
import type { Config } from "~/base/settings/config";
import type { Event } from "~/base/state/events";
import { stripEscapes, toStorable } from "~/base/text";
import type { Actor } from "~/features/identity/accounts/actor";
import { paths } from "~/ui/paths";
import { sentenceOf } from "../activity/sentences";
import type { Content, Webhook } from "./tables";

const maxReasonLength = 4000;

function textIn({ data }: Event, field: string): string | undefined {
  const value = data[field];
  return typeof value === "string" ? value : undefined;
}

function pageOf(event: Event): string {
  const { type, appId, workspaceId, accountId } = event;
  const deploymentId = textIn(event, "deployment_id");
  if (type.startsWith("plan.limit_")) return paths.usage;
  if (type.startsWith("alert.")) return appId ? `${paths.alerts}?app_id=${appId}` : paths.alerts;
  if (!workspaceId) return accountId ? paths.activity : `${paths.admin}/activity`;
  if (!appId || type === "app.deleted") return paths.activity;
  if (deploymentId) return paths.deployment({ app_id: appId, id: deploymentId });
  if (textIn(event, "operation_id")) return paths.app(appId, "backups");
  return paths.app(appId);
}

function urgencyOf(event: Event): Urgency {
  if (event.type === "alert.fired") return textIn(event, "severity") as Urgency;
  return /failed|crashed|expired|new_device|limit_/.test(event.type) ? "warning" : "info";
}

/** `by` is the email address of whoever did it. */
export function contentOf(config: Config, event: Event, by: string | undefined): Content {
  const { type, data, createdAt } = event;
  const title = sentenceOf(type, data);
  const link = config.KEELSON_URL + pageOf(event);
  const reason = stripEscapes(
    textIn(event, "reason") ?? textIn(event, "error") ?? textIn(event, "message") ?? "",
  );
  const body = [toStorable(reason.slice(0, maxReasonLength)), by && `By ${by}.`].filter(Boolean).join("\n");
  const scope = { workspace_id: event.workspaceId, app_id: event.appId, user_id: event.userId };
  return {
    type,
    thread: textIn(event, "alert_id") ?? null,
    messageId: newId("msg"),
    message: { title, body, link, urgency: urgencyOf(event) },
    json: JSON.stringify({
      type,
      timestamp: createdAt,
      data: { ...data, ...scope, summary: title, url: link },
    }),
  };
}

export function testContent(config: Config, actor: Actor, { id, name, workspaceId }: Webhook): Content {
  const type = "webhook.test";
  const title = `A test of ${name}`;
  const link = config.KEELSON_URL + paths.webhook(id);
  const data = {
    name,
    workspace_id: workspaceId,
    app_id: null,
    user_id: actor.userId,
    summary: title,
    url: link,
  };
  return {
    type,
    thread: null,
    messageId: newId("msg"),
    message: { title, body: `Keelson can reach this channel.\nBy ${actor.email}.`, link, urgency: "info" },
    json: JSON.stringify({ type, timestamp: new Date(), data }),
  };
}
