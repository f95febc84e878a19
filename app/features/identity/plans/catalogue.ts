import { eq, sql } from "drizzle-orm";
import * as z from "zod";
import { conflict, UserError } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { only, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import type { BasicPlatform } from "~/features/platform";
import { authorize, type Actor } from "../accounts/actor";
import { plans, users, type Plan } from "../accounts/tables";
import { lockAccounts } from "../accounts/users";
import { planIdField, planSettingsSchema, planView, type PlanView } from "./schemas";

/** New accounts get the first, and administrators the second. */
export const builtInPlans = ["free", "unlimited"];

/** Smallest first. Anyone may see them. */
export async function listPlans({ db }: BasicPlatform): Promise<PlanView[]> {
  return (
    await db
      .select()
      .from(plans)
      .orderBy(sql`${plans.memoryMb} nulls last, ${plans.maxApps} nulls last`, plans.id)
  ).map(planView);
}

export async function readPlan(db: Database, id: string): Promise<Plan> {
  const [plan] = planIdField.safeParse(id).success
    ? await db.select().from(plans).where(eq(plans.id, id))
    : [];
  if (!plan) throw new UserError("not_found", "There is no such plan. The page /plans lists them.");
  return plan;
}

export async function savePlan(
  { db }: BasicPlatform,
  actor: Actor,
  givenId: string,
  input: unknown,
  { mustBeNew = false } = {},
): Promise<PlanView> {
  authorize(actor, "administer");
  const { id } = parse(z.object({ id: planIdField }), { id: givenId });
  const { name, description, cpus, ...limits } = parse(planSettingsSchema, input);
  const set = {
    name,
    description,
    cpus,
    maxApps: limits.max_apps,
    memoryMb: limits.memory_mb,
    diskMb: limits.disk_mb,
    bandwidthGb: limits.bandwidth_gb,
  };
  return db.transaction(async (tx) => {
    await lockAccounts(tx);
    if (mustBeNew && (await tx.$count(plans, eq(plans.id, id))) > 0)
      throw conflict("A plan has that id already. Choose another.", "id");
    await appendEvent(tx, "plan.saved", { by: actor }, { plan: name });
    return planView(
      only(
        await tx
          .insert(plans)
          .values({ id, ...set })
          .onConflictDoUpdate({ target: plans.id, set })
          .returning(),
      ),
    );
  });
}

export async function deletePlan({ db }: BasicPlatform, actor: Actor, id: string): Promise<void> {
  authorize(actor, "administer");
  await db.transaction(async (tx) => {
    await lockAccounts(tx);
    const plan = await readPlan(tx, id);
    if (builtInPlans.includes(id))
      throw conflict(
        `New accounts or administrators get the ${plan.name} plan, so it stays. Edit it instead.`,
      );
    const holders = await tx.$count(users, eq(users.planId, id));
    if (holders > 0)
      throw conflict(
        `The ${plan.name} plan is in use (accounts: ${holders}). Move them to another plan first.`,
      );
    await tx.delete(plans).where(eq(plans.id, id));
    await appendEvent(tx, "plan.deleted", { by: actor }, { plan: plan.name });
  });
}
