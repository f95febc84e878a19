import { and, eq, sql, type SQL } from "drizzle-orm";
import * as z from "zod";
import { conflict, UserError } from "~/base/errors";
import { isId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { only, saveRow, updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import type { BasicPlatform } from "~/features/platform";
import { authorize, ownAccount, type Actor } from "../accounts/actor";
import { plans, users, type Plan, type User } from "../accounts/tables";
import { lockAccounts, readUser } from "../accounts/users";
import {
  newPlanRequestSchema,
  planIdField,
  planSettingsSchema,
  planView,
  type PlanRequestView,
  type PlanView,
} from "./schemas";
import { planRequests } from "./tables";

/** New accounts get the first, and administrators the second. */
export const builtInPlans = ["free", "unlimited"];

/** Smallest first. Anyone may see them. */
export async function listPlans({ db }: BasicPlatform): Promise<PlanView[]> {
  const smallestFirst = sql`${plans.memoryMb} nulls last, ${plans.maxApps} nulls last`;
  return (await db.select().from(plans).orderBy(smallestFirst, plans.id)).map(planView);
}

async function readPlan(db: Database, id: string): Promise<Plan> {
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
    return planView(await saveRow(tx, plans, { id }, set));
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

const isPending = eq(planRequests.status, "pending");

async function requests(db: Database, which: SQL | undefined): Promise<PlanRequestView[]> {
  const { note, status, createdAt } = planRequests;
  const rows = await db
    .select({
      user_id: users.id,
      email: users.email,
      plan_id: plans.id,
      plan_name: plans.name,
      note,
      status,
      createdAt,
    })
    .from(planRequests)
    .innerJoin(users, eq(users.id, planRequests.userId))
    .innerJoin(plans, eq(plans.id, planRequests.planId))
    .where(which)
    .orderBy(createdAt);
  return rows.map(({ createdAt, ...row }) => ({ ...row, created_at: createdAt.toISOString() }));
}

export async function ownPlanRequest({ db }: BasicPlatform, actor: Actor): Promise<PlanRequestView | null> {
  return (await requests(db, eq(users.id, actor.userId)))[0] ?? null;
}

/** It replaces the user's earlier request. */
export async function requestPlan(
  { db }: BasicPlatform,
  actor: Actor,
  input: unknown,
): Promise<PlanRequestView> {
  authorize(actor, "account");
  const { plan_id: planId, note = null } = parse(newPlanRequestSchema, input);
  return db.transaction(async (tx) => {
    await lockAccounts(tx);
    const plan = await readPlan(tx, planId);
    if ((await readUser(tx, actor.userId)).planId === planId)
      throw conflict("You have that plan already. Choose another.");
    const set = { planId, note, status: "pending" as const, createdAt: new Date() };
    await saveRow(tx, planRequests, { userId: actor.userId }, set);
    await appendEvent(tx, "plan.requested", ownAccount(actor), { plan: plan.name });
    return only(await requests(tx, eq(users.id, actor.userId)));
  });
}

export async function pendingPlanRequests({ db }: BasicPlatform, actor: Actor): Promise<PlanRequestView[]> {
  authorize(actor, "administer");
  return requests(db, isPending);
}

/** The caller is an administrator, and holds the accounts' lock. */
export async function assignPlan(tx: Database, by: Actor, user: User, planId: string): Promise<void> {
  const plan = await readPlan(tx, planId);
  if (user.planId === planId) return;
  await updateRow(tx, users, user.id, { planId });
  await tx.delete(planRequests).where(eq(planRequests.userId, user.id));
  await appendEvent(tx, "plan.changed", { accountId: user.id, by }, { email: user.email, plan: plan.name });
}

/** `seenPlanId` is the plan that the administrator saw, so that a request that has changed since is not granted. */
export async function decidePlanRequest(
  { db }: BasicPlatform,
  actor: Actor,
  userId: string,
  decision: "grant" | "decline",
  seenPlanId?: string,
): Promise<void> {
  authorize(actor, "administer");
  await db.transaction(async (tx) => {
    await lockAccounts(tx);
    const [request] = isId(userId) ? await requests(tx, and(eq(users.id, userId), isPending)) : [];
    if (!request)
      throw new UserError("not_found", "That user has no open request. It may have been decided already.");
    if (seenPlanId && seenPlanId !== request.plan_id)
      throw conflict(`The request is now for the ${request.plan_name} plan. Read it again.`);
    if (decision === "grant") return assignPlan(tx, actor, await readUser(tx, userId), request.plan_id);
    await tx.update(planRequests).set({ status: "declined" }).where(eq(planRequests.userId, userId));
    const scope = { accountId: userId, by: actor };
    await appendEvent(tx, "plan.declined", scope, { email: request.email, plan: request.plan_name });
  });
}
