import type { ChangePlan } from "~/features/control/change-plans/plan";
import { changeLines } from "~/features/control/change-plans/wording";
import { paint, type Tone } from "../terminal";
import type { Session } from "./session";

export interface PlanOptions {
  dryRun?: boolean;
  /** The digest that an earlier `--dry-run` printed. */
  plan?: string;
}

const tones: Record<string, Tone> = { "+ ": "good", "~ ": "busy", "- ": "bad" };

export function painted(lines: string[]): string[] {
  return lines.map((line) => {
    const tone = tones[line.slice(0, 2)];
    return tone ? paint(tone, line) : line;
  });
}

export function digestLine({ digest }: ChangePlan): string {
  return `To apply exactly this plan, add --plan ${digest}`;
}

/** Prints a plan: as the command's result in a dry run, and otherwise before the action's progress. */
export function printPlan({ out }: Session, plan: ChangePlan, { dryRun }: PlanOptions = {}): void {
  const lines = [...painted(changeLines(plan.changes)), ...plan.notes];
  if (dryRun) out.result(plan, ...lines, digestLine(plan));
  else for (const line of lines) out.note(line);
}
