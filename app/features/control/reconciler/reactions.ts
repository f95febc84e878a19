import { eq } from "drizzle-orm";
import { repeat, type Rest } from "~/base/repeat";
import { eventOutbox, events } from "~/base/state/events";
import { second, Wakeup } from "~/base/time";
import { eachItem } from "~/features/isolation";
import { evaluateAlerts } from "~/features/monitoring/alerts/evaluate";
import { alertOnEvent } from "~/features/monitoring/alerts/outcomes";
import { resumeDeliveries } from "~/features/monitoring/notifications/deliver";
import { notifySubscribers } from "~/features/monitoring/notifications/subscribers";
import type { Platform } from "~/features/platform";

/** Reacts to each event exactly once: it leaves the outbox in the transaction that holds its effects. */
async function emptyOutbox(platform: Platform): Promise<number | undefined> {
  const waiting = await platform.db
    .select({ id: eventOutbox.eventId, workspaceId: events.workspaceId })
    .from(eventOutbox)
    .leftJoin(events, eq(events.id, eventOutbox.eventId))
    .orderBy(eventOutbox.eventId);
  const isDone = await eachItem(platform, "Reacting to an event", waiting, ({ db, config }, { id }) =>
    db.transaction(async (tx) => {
      const taken = await tx.delete(eventOutbox).where(eq(eventOutbox.eventId, id)).returning();
      const [event] = taken.length > 0 ? await tx.select().from(events).where(eq(events.id, id)) : [];
      if (!event) return;
      await alertOnEvent(tx, event);
      await notifySubscribers(tx, config, event);
    }),
  );
  return isDone ? undefined : second;
}

/** The leader's part in alerts and notifications. */
export async function react(platform: Platform, signal: AbortSignal, rest?: Rest): Promise<void> {
  const { db, bus, faults, log } = platform;
  const [onEvent, onChange] = [new Wakeup(), new Wakeup()];
  const subscriptions = [bus.subscribe("events", onEvent.wake), bus.subscribe("alerts", onChange.wake)];
  await Promise.all([
    repeat(
      { name: "Reacting to events", everyMs: 15 * second, log, faults, signal, wakeup: onEvent, rest },
      () => emptyOutbox(platform),
    ),
    repeat({ name: "Evaluating alerts", everyMs: 30 * second, log, faults, signal, wakeup: onChange }, () =>
      evaluateAlerts(platform),
    ),
    repeat({ name: "Resuming deliveries", everyMs: 5 * second, log, faults, signal, rest }, () =>
      resumeDeliveries(db),
    ),
  ]);
  for (const unsubscribe of subscriptions) unsubscribe();
}
