import { and, desc, eq, isNull, or, sql, type SQL } from "drizzle-orm";
import { conflict, notFound, orNotFound } from "~/base/errors";
import { isId, newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { insertRow, lockName, only, updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { addJob } from "~/base/state/jobs";
import { sealerIn } from "~/base/state/sealing";
import { findApp, visibleTo } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import { authorize, inWorkspace, type Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import { audienceOfAlerts, type AlertAudience } from "./audience";
import { checkChannelUrl, newSigningSecret, secretOwner, urlOwner } from "./channels";
import { afterAttempt, attempt, columnsOf, keptDeliveries, testContent } from "./deliver";
import { newWebhookSchema, webhookChangeSchema, type DeliveryView, type WebhookView } from "./schemas";
import { deliveries, isPending, webhooks, type Delivery, type Webhook } from "./tables";

/** Fewer than the delivery pool has workers, so that one workspace's channels cannot hold up another's. */
const maxWebhooks = 25;

async function readViews(db: Database, actor: Actor, which?: SQL): Promise<WebhookView[]> {
  const failing = sql<boolean>`coalesce((select error is not null from webhook_deliveries
    where webhook_id = webhooks.id and attempted_at is not null order by attempted_at desc limit 1), false)`;
  const rows = await db
    .select({ row: webhooks, failing })
    .from(webhooks)
    .where(and(eq(webhooks.workspaceId, actor.workspaceId), which))
    .orderBy(webhooks.createdAt);
  return rows.map(({ row, failing }) => ({
    id: row.id,
    name: row.name,
    service: row.service,
    host: row.host,
    events: row.events,
    app_id: row.appId,
    enabled: row.enabled,
    failing,
    user_id: row.userId,
    created_at: row.createdAt.toISOString(),
  }));
}

export function listWebhooks({ db }: BasicPlatform, actor: Actor): Promise<WebhookView[]> {
  return readViews(db, actor);
}

export async function getWebhook({ db }: BasicPlatform, actor: Actor, id: string): Promise<WebhookView> {
  const [view] = isId(id) ? await readViews(db, actor, eq(webhooks.id, id)) : [];
  return orNotFound(view, "notification channel");
}

async function findWebhook(db: Database, actor: Actor, id: string): Promise<Webhook> {
  const mine = and(eq(webhooks.id, id), eq(webhooks.workspaceId, actor.workspaceId));
  const [webhook] = isId(id) ? await db.select().from(webhooks).where(mine) : [];
  return orNotFound(webhook, "notification channel");
}

export async function createWebhook(
  platform: Platform,
  actor: Actor,
  input: unknown,
): Promise<WebhookView & { secret: string }> {
  const { db, keyring } = platform;
  const { workspaceId, userId } = actor;
  authorize(actor, "write");
  const { url, app_id: appId, ...settings } = parse(newWebhookSchema, input);
  if (appId) await findApp(db, actor, appId);
  const target = await checkChannelUrl(platform, actor, url);
  const [id, secret] = [newId("hook"), newSigningSecret()];
  await db.transaction(async (tx) => {
    await lockName(tx, `webhooks of ${workspaceId}`);
    if ((await tx.$count(webhooks, eq(webhooks.workspaceId, workspaceId))) >= maxWebhooks)
      throw conflict(`A workspace has at most ${maxWebhooks} notification channels. Delete one first.`);
    const seal = await sealerIn(tx, keyring);
    const sealed = { sealedUrl: seal(url, urlOwner(id)), sealedSecret: seal(secret, secretOwner(id)) };
    await tx.insert(webhooks).values({ id, workspaceId, userId, appId, ...settings, ...target, ...sealed });
    await appendEvent(tx, "webhook.created", inWorkspace(actor), { name: settings.name });
  });
  return { ...(await getWebhook(platform, actor, id)), secret };
}

/** Pending deliveries go to the new URL, at once and to all its recipients. */
async function resetPendingDeliveries(tx: Database, actor: Actor, id: string): Promise<void> {
  const waiting = and(eq(deliveries.webhookId, id), isPending);
  await tx.delete(deliveries).where(and(waiting, sql`${deliveries.privateTo} <> ${actor.userId}`));
  await tx
    .update(deliveries)
    .set({ done: [], dueAt: sql`now()` })
    .where(waiting);
}

export async function updateWebhook(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<WebhookView> {
  const { db, keyring } = platform;
  const before = await getWebhook(platform, actor, id);
  authorize(actor, "write");
  const given = parse(webhookChangeSchema, input);
  const { url, app_id: appId, ...settings } = given;
  if (appId && appId !== before.app_id) await findApp(db, actor, appId);
  const target = url === undefined ? undefined : { url, shown: await checkChannelUrl(platform, actor, url) };
  const fields = Object.entries(given)
    .filter(([name, value]) => value !== undefined && String(value) !== String(Reflect.get(before, name)))
    .map(([name]) => name);
  if (fields.length === 0) return before;
  await db.transaction(async (tx) => {
    const seal = await sealerIn(tx, keyring);
    const moved = target && {
      ...target.shown,
      sealedUrl: seal(target.url, urlOwner(id)),
      userId: actor.userId,
      quietUntil: null,
    };
    await updateRow(tx, webhooks, id, { ...settings, appId, ...moved });
    if (moved) await resetPendingDeliveries(tx, actor, id);
    await addJob(tx, "notify_target", id);
    await appendEvent(tx, "webhook.updated", inWorkspace(actor), { name: given.name ?? before.name, fields });
  });
  return getWebhook(platform, actor, id);
}

export async function rotateSigningSecret(
  { db, keyring }: Platform,
  actor: Actor,
  id: string,
): Promise<{ secret: string }> {
  const { name } = await findWebhook(db, actor, id);
  authorize(actor, "write");
  const secret = newSigningSecret();
  await db.transaction(async (tx) => {
    const sealedSecret = (await sealerIn(tx, keyring))(secret, secretOwner(id));
    await updateRow(tx, webhooks, id, { sealedSecret });
    await appendEvent(tx, "webhook.updated", inWorkspace(actor), { name, fields: ["secret"] });
  });
  return { secret };
}

export async function deleteWebhook({ db }: BasicPlatform, actor: Actor, id: string): Promise<void> {
  const { name } = await findWebhook(db, actor, id);
  authorize(actor, "write");
  await db.transaction(async (tx) => {
    await tx.delete(webhooks).where(eq(webhooks.id, id));
    await appendEvent(tx, "webhook.deleted", inWorkspace(actor), { name });
  });
}

export async function getAlertAudience(platform: Platform, actor: Actor): Promise<AlertAudience> {
  const existing = platform.db
    .select({ id: apps.id, name: apps.name })
    .from(apps)
    .where(visibleTo(actor))
    .orderBy(apps.name);
  return audienceOfAlerts(await listWebhooks(platform, actor), await existing);
}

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
    const delivery = await insertRow(tx, deliveries, row);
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
