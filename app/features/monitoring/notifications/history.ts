import { and, desc, eq, isNull, or, type SQL } from "drizzle-orm";
import { conflict, notFound } from "~/base/errors";
import { isId, newId } from "~/base/ids";
import { only } from "~/base/state/database";
import { addJob } from "~/base/state/jobs";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import { afterAttempt, attempt, columnsOf, keptDeliveries, testContent } from "./deliver";
import { findWebhook } from "./manage";
import type { DeliveryView } from "./schemas";
import { deliveries, type Delivery } from "./tables";

function viewOf(row: Delivery): DeliveryView {
  return {
    id: row.id,
    type: row.type,
    title: row.message.title,
    status: row.status,
    attempts: row.attempts,
    response_status: row.answerStatus,
    response_body: row.answer,
    error: row.error,
    next_attempt_at: row.status === "pending" ? row.dueAt.toISOString() : null,
    created_at: row.createdAt.toISOString(),
  };
}

function shownTo(actor: Actor, webhookId: string): SQL | undefined {
  const isTheirs = or(isNull(deliveries.privateTo), eq(deliveries.privateTo, actor.userId));
  return and(eq(deliveries.webhookId, webhookId), isTheirs);
}

export async function listDeliveries(
  { db }: BasicPlatform,
  actor: Actor,
  id: string,
): Promise<DeliveryView[]> {
  await findWebhook(db, actor, id);
  const rows = await db
    .select()
    .from(deliveries)
    .where(shownTo(actor, id))
    .orderBy(desc(deliveries.position))
    .limit(keptDeliveries);
  return rows.map(viewOf);
}

/** Sends immediately and without retries, even to a paused channel, because the user is waiting for the result. */
export async function sendTest(platform: Platform, actor: Actor, id: string): Promise<DeliveryView> {
  const { db, config, limits } = platform;
  const webhook = await findWebhook(db, actor, id);
  authorize(actor, "write");
  await limits.count("outsideCall", actor.userId);
  const test = { id: newId("dlv"), webhookId: id, done: [], ...testContent(config, actor, webhook) };
  const outcome = await attempt(platform, webhook, test);
  return db.transaction(async (tx) => {
    await findWebhook(tx, actor, id);
    const row = { ...test, ...columnsOf(outcome), attempts: 1 };
    const delivery = only(await tx.insert(deliveries).values(row).returning());
    await afterAttempt(tx, webhook);
    return viewOf(delivery);
  });
}

/** A pending delivery is tried at once. A finished one is sent again, with the same message id. */
export async function sendAgain(
  { db, limits }: Platform,
  actor: Actor,
  id: string,
  deliveryId: string,
): Promise<DeliveryView> {
  const { enabled } = await findWebhook(db, actor, id);
  authorize(actor, "write");
  await limits.count("outsideCall", actor.userId);
  return db.transaction(async (tx) => {
    const which = and(eq(deliveries.id, deliveryId), shownTo(actor, id));
    const [earlier] = isId(deliveryId) ? await tx.select().from(deliveries).where(which).for("update") : [];
    if (!earlier) throw notFound("delivery");
    if (!enabled) throw conflict("This channel is paused. Resume it first.");
    const { status, type, thread, messageId, message, json, privateTo } = earlier;
    const copy = { id: newId("dlv"), webhookId: id, type, thread, messageId, message, json, privateTo };
    const rows =
      status === "pending"
        ? await tx.update(deliveries).set({ dueAt: earlier.createdAt }).where(which).returning()
        : await tx.insert(deliveries).values(copy).returning();
    await addJob(tx, "notify_target", id);
    return viewOf(only(rows));
  });
}
