import type { PlannedChange } from "./plan";

const signs = { create: "+", update: "~", replace: "~", delete: "-", keep: "=" };

/** Such as "volume data of shop", or "database main of blog and shop". */
export function titleOf({ subject, apps }: Pick<PlannedChange, "subject" | "apps">): string {
  const names = new Intl.ListFormat("en").format(apps.map(({ name }) => name));
  return names ? `${subject} of ${names}` : subject;
}

/** Changes as a terminal shows them. */
export function changeLines(changes: PlannedChange[]): string[] {
  return changes.flatMap((one) => [
    `${signs[one.action]} ${titleOf(one)}`,
    ...one.details.map((line) => `    ${line}`),
  ]);
}

/** A setting's value, cut to fit a line. */
export function shownValue(value: unknown): string {
  const text = value === null || value === undefined ? "(none)" : JSON.stringify(value);
  return text.length > 120 ? `${text.slice(0, 119)}…` : text;
}
