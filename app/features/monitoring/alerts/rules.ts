import { eq } from "drizzle-orm";
import { parse } from "~/base/input/validation";
import { publish } from "~/base/state/bus";
import { saveRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { changeApp, findApp, scopeOf } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import type { Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import { defaultRules, ruleKinds, type Rule, type RuleKind } from "./kinds";
import { ruleChangesSchema, type RuleChange, type RuleView } from "./schemas";
import { alertRules } from "./tables";

export type Rules = Record<RuleKind, Rule>;

/** Reads the rules of one app, or of all, and gives them by app id. */
export async function loadRules(db: Database, appId?: string): Promise<(appId: string) => Rules> {
  const rows = await db
    .select()
    .from(alertRules)
    .where(appId ? eq(alertRules.appId, appId) : undefined);
  const byApp = new Map<string, Rules>();
  for (const { appId, kind, enabled, threshold, sustainMinutes, severity } of rows) {
    const rule = { enabled, threshold, sustain_minutes: sustainMinutes, severity };
    byApp.set(appId, { ...(byApp.get(appId) ?? defaultRules), [kind]: rule });
  }
  return (id) => byApp.get(id) ?? defaultRules;
}

/** One of each kind. */
export async function readAlertRules(db: Database, appId: string): Promise<RuleView[]> {
  const rules = (await loadRules(db, appId))(appId);
  return ruleKinds.map((kind) => ({ kind, ...rules[kind] }));
}

/** What `changes` leave out stays as it is. The caller holds the app's lock. Returns the kinds that have changed. */
export async function setAlertRules(
  tx: Database,
  app: App,
  changes: RuleChange[],
  by?: Actor,
): Promise<RuleKind[]> {
  const rules = (await loadRules(tx, app.id))(app.id);
  const changed: RuleKind[] = [];
  for (const { kind, ...change } of changes) {
    const differences = Object.entries(change).filter(
      ([name, value]) => value !== undefined && value !== rules[kind][name as keyof Rule],
    );
    if (differences.length === 0) continue;
    const { sustain_minutes: sustainMinutes, ...rest }: Rule = {
      ...rules[kind],
      ...Object.fromEntries(differences),
    };
    const set = { ...rest, sustainMinutes };
    await saveRow(tx, alertRules, { appId: app.id, kind }, set);
    changed.push(kind);
  }
  if (changed.length > 0) {
    await appendEvent(tx, "alert.rules_changed", scopeOf(app, by), { app_name: app.name, kinds: changed });
    await publish(tx, "alerts");
  }
  return changed;
}

export async function listAlertRules(
  { db }: BasicPlatform,
  actor: Actor,
  appId: string,
): Promise<RuleView[]> {
  return readAlertRules(db, (await findApp(db, actor, appId)).id);
}

export function changeAlertRules(
  platform: Platform,
  actor: Actor,
  appId: string,
  input: unknown,
): Promise<RuleView[]> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    await setAlertRules(tx, app, parse(ruleChangesSchema, input).rules, actor);
    return readAlertRules(tx, app.id);
  });
}
