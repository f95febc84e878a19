// A change plan lists what a destructive action will change. A preview returns it, and the action takes its digest,
// so that it does what the user has read or else nothing. For the plans that limit an account, see identity/plans.
import * as z from "zod";
import { sha256 } from "~/base/crypto";
import { isUserError, UserError } from "~/base/errors";
import { model, oneLine } from "~/base/input/fields";

export const plannedChangeSchema = model("PlannedChange", {
  action: z.enum(["create", "update", "replace", "delete", "keep"]),
  id: z.string().describe("Tells it apart from the plan's other changes, whatever is renamed."),
  subject: z.string().describe("Such as `volume data` or `variable API_KEY`."),
  details: z.array(z.string()),
  apps: z.array(z.object({ id: z.string(), name: z.string() })).describe("The apps that it affects."),
});

export const changePlanSchema = model("ChangePlan", {
  changes: z.array(plannedChangeSchema),
  notes: z.array(z.string()),
  digest: z.string().describe("Send it as the action's `plan`, to have it do this or nothing."),
});

export const digestField = oneLine(100, "Send the digest of a plan, or leave this out.")
  .optional()
  .describe("The `digest` of a plan. If things have changed since, the answer is 409 with the new plan.");

export type PlannedChange = z.output<typeof plannedChangeSchema>;
export type ChangePlan = z.output<typeof changePlanSchema>;

export function change(
  action: PlannedChange["action"],
  id: string,
  subject: string,
  { details = [], apps = [] }: Partial<Pick<PlannedChange, "details" | "apps">> = {},
): PlannedChange {
  return { action, id, subject, details, apps: apps.map(({ id, name }) => ({ id, name })) };
}

/**
 * `about` holds what the changes do not say and the digest must still depend on, such as the backup's id. It must hold
 * no secret, since a digest is no way to hide one. Notes only explain, so they do not count.
 */
export function planOf(about: unknown, changes: PlannedChange[], notes: string[] = []): ChangePlan {
  return { changes, notes, digest: sha256(JSON.stringify([about, changes])).slice(0, 24) };
}

/** A refusal that comes with the plan as it is now. */
export class PlanRefusal extends UserError {
  constructor(
    { code, message, fields }: Pick<UserError, "code" | "message" | "fields">,
    readonly plan: ChangePlan,
  ) {
    super(code, message, fields);
  }
}

export function planIn(error: unknown): ChangePlan | undefined {
  return isUserError(error) ? (error as Partial<PlanRefusal>).plan : undefined;
}

/** A caller who sends no digest has asked for whatever the action does now. */
export function checkPlan(digest: string | undefined, now: ChangePlan): void {
  if (digest === undefined || digest === now.digest) return;
  const message =
    "Nothing was done, because this would no longer do what the plan showed. Read the new plan, then confirm again.";
  throw new PlanRefusal({ code: "conflict", message }, now);
}

/**
 * For work that runs later: the changes that go beyond those that were confirmed. Doing less is allowed. A confirmed id
 * that ends in `*` stands for all that begin like it, where the plan could not name them.
 */
export function unconfirmed(confirmed: PlannedChange[], now: PlannedChange[]): PlannedChange[] {
  const covers = (was: PlannedChange, is: PlannedChange): boolean =>
    was.action === is.action &&
    (was.id === is.id || (was.id.endsWith("/*") && is.id.startsWith(was.id.slice(0, -1)))) &&
    is.apps.every(({ id }) => was.apps.some((app) => app.id === id));
  return now.filter((is) => is.action !== "keep" && !confirmed.some((was) => covers(was, is)));
}

export function differingNames(one: Record<string, string>, other: Record<string, string>): string[] {
  return Object.keys({ ...one, ...other })
    .filter((name) => one[name] !== other[name])
    .sort();
}

/** What happens to named secrets when past values take the place of the present ones. It never holds a value. */
export function secretChanges(
  kind: "variable" | "file",
  app: { id: string; name: string },
  present: Record<string, string>,
  past: Record<string, string>,
): PlannedChange[] {
  return differingNames(present, past).map((name) => {
    const [action, detail] = !Object.hasOwn(past, name)
      ? (["delete", "It was not set then."] as const)
      : Object.hasOwn(present, name)
        ? (["update", `It goes back to its earlier ${kind === "file" ? "content" : "value"}.`] as const)
        : (["create", "It was removed since, and comes back."] as const);
    return change(action, `${app.id}/${kind}/${name}`, `${kind} ${name}`, { details: [detail], apps: [app] });
  });
}
