import { lt } from "drizzle-orm";
import * as z from "zod";
import { parse } from "~/base/input/validation";
import type { TrafficReport } from "~/base/network/traffic-protocol";
import type { Database } from "~/base/state/database";
import { addBandwidth } from "~/features/identity/plans/consumption";
import { addUsage } from "./record";
import { trafficSenders } from "./tables";

const count = z.int().nonnegative();

const reportSchema: z.ZodType<TrafficReport> = z.object({
  sender: z.string().max(100),
  sequence: z.int32(),
  time: count,
  apps: z.record(
    z.string(),
    z.object({
      requests: count,
      errors: count,
      latencyMs: z.number().nonnegative(),
      requestBytes: count,
      responseBytes: count,
    }),
  ),
});

/** Counts an edge's report, once however often it is sent. */
export async function recordTraffic(db: Database, input: unknown): Promise<void> {
  const { sender, sequence, time, apps } = parse(reportSchema, input);
  const when = new Date(Math.min(time, Date.now()));
  await db.transaction(async (tx) => {
    const fresh = await tx
      .insert(trafficSenders)
      .values({ id: sender, sequence })
      .onConflictDoUpdate({
        target: trafficSenders.id,
        set: { sequence, seenAt: new Date() },
        setWhere: lt(trafficSenders.sequence, sequence),
      })
      .returning();
    if (fresh.length === 0) return;
    const byApp = Object.entries(apps);
    await addUsage(tx, when, new Map(byApp));
    await addBandwidth(
      tx,
      when,
      Object.fromEntries(byApp.map(([id, { responseBytes }]) => [id, responseBytes])),
    );
  });
}
