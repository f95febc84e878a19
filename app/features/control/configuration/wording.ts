import { changeLines } from "../change-plans/wording";
import type { ApplyResult } from "./schemas";

export function keptLine(subject: string): string {
  return `${subject} is not in the file, and stays unless you prune`;
}

export function summaryOf({ applied, changes }: Pick<ApplyResult, "applied" | "changes">): string {
  const count = `${changes.length} ${changes.length === 1 ? "change" : "changes"}`;
  return changes.length === 0 ? "Nothing to change." : applied ? `Applied ${count}.` : `${count} to apply.`;
}

/** The difference as the command line shows it. */
export function outcomeLines(outcome: ApplyResult): string[] {
  const { plan, kept, notes } = outcome;
  return [
    ...changeLines(plan.changes),
    ...kept.map((subject) => `! ${keptLine(subject)}`),
    summaryOf(outcome),
    ...notes,
  ];
}
