import { and, eq, sql } from "drizzle-orm";
import { publish } from "~/base/bus";
import { only, type Database } from "~/base/database";
import type { Event } from "~/base/events";
import { sentenceOf } from "../activity/sentences";
import { readApp } from "../apps/access";
import type { App } from "../apps/tables";
import { Incidents, type LoneData } from "./incidents";
import { defaultRules, type Rule, type RuleKind } from "./kinds";
import { loneDataOf } from "./lone-data";
import { readStreak, type Failures } from "./readings";
import { loadRules } from "./rules";
import { alerts, failureStreaks } from "./tables";

/** The rules that follow the events `SUBJECT.failed` and `SUBJECT.succeeded`, by subject. */
const outcomeKinds: Record<string, RuleKind> = {
  deployment: "deployment_failed",
  backup: "backup_failed",
  drill: "drill_failed",
};

/** After these, the other rules are evaluated without waiting for their turn. */
const turningPoints = ["app.crashed", "app.recovered", "app.stopped", "app.deleted", "backup.succeeded"];

function failureOf({ type, data, createdAt }: Event): Failures {
  return { count: 1, since: createdAt, reason: `${sentenceOf(type, data)}. ${data.error ?? ""}`.trim() };
}

async function extendStreak(
  tx: Database,
  appId: string,
  kind: RuleKind,
  { reason, since }: Failures,
): Promise<Failures> {
  const rows = await tx
    .insert(failureStreaks)
    .values({ appId, kind, reason, since })
    .onConflictDoUpdate({
      target: [failureStreaks.appId, failureStreaks.kind],
      set: { reason, count: sql`${failureStreaks.count} + 1` },
    })
    .returning();
  return only(rows);
}

async function judgeOutcome(
  tx: Database,
  incidents: Incidents,
  subject: App | LoneData,
  kind: RuleKind,
  rule: Rule,
  streak: Failures | undefined,
): Promise<void> {
  const reading = readStreak(streak, rule, incidents.now);
  const earlier = incidents.find(subject.id, kind);
  if (earlier && reading.state === "bad") {
    // Whoever resolved it took it for mended, so another failure is news.
    if (earlier.status === "resolved") await incidents.end(earlier, reading.reason);
    else await tx.update(alerts).set({ reason: reading.reason }).where(eq(alerts.id, earlier.id));
  }
  await incidents.judge(subject, kind, rule, reading);
}

export async function alertOnEvent(tx: Database, event: Event): Promise<void> {
  if (turningPoints.includes(event.type)) await publish(tx, "alerts");
  const [subject = "", verb] = event.type.split(".");
  const kind = outcomeKinds[subject];
  if (!kind || !["failed", "succeeded", "handed_over"].includes(verb ?? "")) return;
  const incidents = await Incidents.lock(tx);
  const failure = verb === "failed" ? failureOf(event) : undefined;
  if (!event.appId) {
    const data = await loneDataOf(tx, String(event.data.operation_id));
    return data && judgeOutcome(tx, incidents, data, kind, defaultRules[kind], failure);
  }
  const app = await readApp(tx, event.appId);
  if (!app || app.desired === "deleted") return;

  const streak = failure && (await extendStreak(tx, app.id, kind, failure));
  if (!streak)
    await tx
      .delete(failureStreaks)
      .where(and(eq(failureStreaks.appId, app.id), eq(failureStreaks.kind, kind)));
  await judgeOutcome(tx, incidents, app, kind, (await loadRules(tx, app.id))(app.id)[kind], streak);
}
