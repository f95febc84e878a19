import { and, arrayOverlaps, eq, isNull, or, sql, type SQL } from "drizzle-orm";
import { newId } from "~/base/ids";
import type { Config } from "~/base/settings/config";
import type { Database } from "~/base/state/database";
import { events, type Event } from "~/base/state/events";
import { addJob } from "~/base/state/jobs";
import { users } from "~/features/identity/accounts/tables";
import { shownTypes } from "../activity/sentences";
import { contentOf } from "./content";
import { patternsMatching } from "./schemas";
import { deliveries, webhooks } from "./tables";

/** An account's events go to its holder's targets, and the installation's to those of administrators. */
function audienceOf({ workspaceId, accountId }: Event): SQL {
  if (workspaceId) return eq(webhooks.workspaceId, workspaceId);
  const isConcerned = accountId
    ? eq(users.id, accountId)
    : sql`users.is_admin and users.suspended_at is null`;
  return sql`exists (select from users join memberships on memberships.user_id = users.id
    where users.id = webhooks.user_id and memberships.workspace_id = webhooks.workspace_id and ${isConcerned})`;
}

/** Queues a delivery of the event for each target that wants it. */
export async function notifySubscribers(tx: Database, config: Config, event: Event): Promise<void> {
  if (!shownTypes.includes(event.type)) return;
  const subscribers = await tx
    .select({ id: webhooks.id, userId: webhooks.userId })
    .from(webhooks)
    .where(
      and(
        audienceOf(event),
        eq(webhooks.enabled, true),
        arrayOverlaps(webhooks.events, patternsMatching(event.type)),
        or(isNull(webhooks.appId), event.appId ? eq(webhooks.appId, event.appId) : undefined),
        sql`${webhooks.createdAt} < (select created_at from ${events} where id = ${event.id})`,
      ),
    )
    .for("key share");
  if (subscribers.length === 0) return;
  const [by] = event.userId ? await tx.select().from(users).where(eq(users.id, event.userId)) : [];
  const content = contentOf(config, event, by?.email);
  for (const { id, userId } of subscribers) {
    const privateTo = event.workspaceId ? null : userId;
    await tx.insert(deliveries).values({ id: newId("dlv"), webhookId: id, privateTo, ...content });
    await addJob(tx, "notify_target", id);
  }
}
