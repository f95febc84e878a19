import { and, eq, inArray, isNotNull, isNull } from "drizzle-orm";
import { conflict } from "~/base/errors";
import { publish } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import type { Actor } from "~/features/identity/accounts/actor";
import { eventScopeOf } from "../operations/scope";
import { destinations, type Destination } from "./tables";

export function pausedMessage({ name }: Destination): string {
  return `The destination ${name} is paused. Resume it on its page, or choose another.`;
}

/** For a backup that names its destinations, which must not silently go to fewer. */
export async function refusePaused(db: Database, ids: string[]): Promise<void> {
  const [paused] = await db
    .select()
    .from(destinations)
    .where(and(inArray(destinations.id, ids), isNotNull(destinations.pausedAt)));
  if (paused) throw conflict(pausedMessage(paused));
}

/** A paused destination gets no more backups, and an alert says so. The caller has authorised the change. */
export async function setDestinationPaused(
  tx: Database,
  destination: Destination,
  isPaused: boolean,
  by: Actor,
): Promise<void> {
  if (destination.repository === null)
    throw conflict("The built-in destination cannot be paused, since safety backups go there.");
  const [changed] = await tx
    .update(destinations)
    .set({ pausedAt: isPaused ? new Date() : null })
    .where(and(eq(destinations.id, destination.id), (isPaused ? isNull : isNotNull)(destinations.pausedAt)))
    .returning();
  if (!changed) return;
  await appendEvent(tx, isPaused ? "destination.paused" : "destination.resumed", eventScopeOf(changed, by), {
    name: changed.name,
  });
  await publish(tx, "alerts");
}
