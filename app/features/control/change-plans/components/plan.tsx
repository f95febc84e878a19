import { clsx } from "clsx";
import { useContext, type ReactElement, type ReactNode } from "react";
import { Button, ButtonLink, type Look } from "~/ui/button";
import { Form, Obstacle, Outcome, Submit, useFormResult } from "~/ui/form";
import type { ChangePlan, PlannedChange } from "../plan";
import { titleOf } from "../wording";

const actions = {
  create: { planned: "Create", done: "Created", colour: "text-good" },
  update: { planned: "Change", done: "Changed", colour: "text-busy" },
  replace: { planned: "Replace", done: "Replaced", colour: "text-warn" },
  delete: { planned: "Remove", done: "Removed", colour: "text-bad" },
  keep: { planned: "Keep", done: "Kept", colour: "text-muted" },
};

interface ListProps {
  changes: PlannedChange[];
  isDone?: boolean;
  /** A choice that the user has about one change. */
  choice?: (change: PlannedChange) => ReactNode;
}

export function ChangeList({ changes, isDone, choice }: ListProps): ReactElement {
  return (
    <ul aria-label={isDone ? "What changed" : "What will change"} className="divide-y rounded-lg border">
      {changes.map((one) => {
        const { planned, done, colour } = actions[one.action];
        return (
          <li key={`${one.action} ${one.id}`} className="flex gap-3 px-3.5 py-2.5">
            <span className={clsx("w-16 shrink-0 font-medium", colour)}>{isDone ? done : planned}</span>{" "}
            <div className="min-w-0 space-y-0.5 wrap-anywhere">
              <p className="font-medium">{titleOf(one)}</p>
              {one.details.map((line, index) => (
                <p key={index} className="text-muted">
                  {line}
                </p>
              ))}
              {choice?.(one)}
            </div>
          </li>
        );
      })}
    </ul>
  );
}

export function PlanSummary({
  plan,
  ...list
}: { plan: ChangePlan } & Omit<ListProps, "changes">): ReactElement {
  return (
    <>
      {plan.changes.length > 0 && <ChangeList changes={plan.changes} {...list} />}
      {plan.notes.map((note, index) => (
        <p key={index} className="text-muted wrap-anywhere">
          {note}
        </p>
      ))}
    </>
  );
}

/**
 * The plan that a form confirms: the loader's, until a refusal brings a newer one. Its route must revalidate only on
 * navigation, or a live update would change the plan after it was read.
 */
export function useShownPlan<Loaded extends ChangePlan | undefined>(loaded: Loaded): ChangePlan | Loaded {
  return (useFormResult()?.plan as ChangePlan | undefined) ?? loaded;
}

/** Shows a plan in a form, which then sends its digest as `plan`. */
export function PlanFields({
  plan: loaded,
  choice,
}: { plan: ChangePlan } & Pick<ListProps, "choice">): ReactElement {
  const plan = useShownPlan(loaded);
  return (
    <>
      <input type="hidden" name="plan" value={plan.digest} />
      <PlanSummary plan={plan} choice={choice} />
    </>
  );
}

interface ConfirmationProps extends Pick<ListProps, "choice"> {
  intent: string;
  plan: ChangePlan;
  button: string;
  /** Where "Go back" leads. */
  back: string;
  /** Takes the place of the plain list of changes. It must hold the plan's `PlanFields`. */
  summary?: ReactNode;
  /** More fields of the form. */
  children?: ReactNode;
}

/** The form of a page that shows an action's plan. A refusal stands above the plan, since it asks for a second reading. */
export function Confirmation({
  intent,
  plan,
  choice,
  button,
  back,
  summary,
  children,
}: ConfirmationProps): ReactElement {
  return (
    <Form intent={intent}>
      <Outcome />
      {summary ?? <PlanFields plan={plan} choice={choice} />}
      {children}
      <div className="flex flex-wrap gap-2">
        <ButtonLink to={back}>Go back</ButtonLink>
        <Submit variant={plan.changes.every(({ action }) => action === "create") ? "primary" : "danger"}>
          {button}
        </Submit>
      </div>
    </Form>
  );
}

interface PlanLinkProps extends Look {
  to: string;
  label?: string;
  /** Why the action is not possible now. The button stays, and says so. */
  obstacle?: string | null;
  children: ReactNode;
}

/** Leads to the page that shows an action's plan. */
export function PlanLink({ to, label, obstacle, ...rest }: PlanLinkProps): ReactElement {
  const reason = useContext(Obstacle) ?? obstacle;
  return reason ? (
    <Button type="button" disabled title={reason} aria-label={label} {...rest} />
  ) : (
    <ButtonLink to={to} aria-label={label} {...rest} />
  );
}
