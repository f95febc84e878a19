import { and, eq, isNotNull, isNull } from "drizzle-orm";
import { publish } from "~/base/bus";
import type { Database } from "~/base/database";
import { conflict } from "~/base/errors";
import { appendEvent } from "~/base/events";
import type { Actor } from "../accounts/actor";
import { eventScopeOf } from "../operations/scope";
import { destinations, type Destination } from "./tables";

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
