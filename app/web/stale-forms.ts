// A form sends all its fields, also those that nobody touched. Saved as they are, a tab that has been open for an hour
// would undo what others have changed since. So each field is compared with what it showed and with what is stored now.
import { shownPrefixes, tick, withPlainLineEnds, type ControlKind } from "~/ui/shown";

type Form = Record<string, string>;

export interface ShownField {
  name: string;
  kind: ControlKind;
  text: string;
}

const kinds = Object.keys(shownPrefixes) as ControlKind[];

/** Parts what was posted into the fields themselves and what they showed before they were edited. */
export function splitShown(posted: Form): { form: Form; shown: ShownField[] } {
  const shown: ShownField[] = [];
  const fields = Object.entries(posted).filter(([key, text]) => {
    const kind = kinds.find((one) => key.startsWith(shownPrefixes[one]));
    if (kind) shown.push({ name: key.slice(shownPrefixes[kind].length), kind, text });
    return !kind;
  });
  return { form: Object.fromEntries(fields), shown };
}

function member(holder: unknown, key: string): unknown {
  return holder && typeof holder === "object" && Object.hasOwn(holder, key)
    ? (holder as Record<string, unknown>)[key]
    : undefined;
}

/** What the field would show now, or undefined if `stored` does not have it. */
function storedText(stored: object, { name, kind }: ShownField): string | undefined {
  let value = member(stored, name);
  if (value === undefined) {
    // A box of a group is named `group:id`, and a part of an object `object.part`.
    const [, root = "", separator, rest = ""] = /^([^.:]+)([.:])(.+)$/.exec(name) ?? [];
    const whole = member(stored, root);
    if (whole === undefined) return undefined;
    value =
      separator === ":"
        ? Array.isArray(whole) && whole.includes(rest)
        : rest.split(".").reduce(member, whole);
  }
  if (kind === "checkbox") return value ? tick : "";
  return Array.isArray(value) ? value.join("\n") : String((value as string | number | null) ?? "");
}

export interface Merged {
  /** What to save: the user's edits, and for the other fields what is stored now. */
  form: Form;
  /** By field, the stored text that someone else has put there and that the user's edit would replace. */
  conflicts: Form;
}

export function mergeForm(form: Form, shown: ShownField[], stored: object): Merged {
  const merged = new Map(Object.entries(form));
  const conflicts = new Map<string, string>();
  for (const field of shown) {
    const now = storedText(stored, field);
    const typed = merged.get(field.name) ?? (field.kind === "checkbox" ? "" : undefined);
    if (now === undefined || typed === undefined) continue;
    if ([field.text, typed].includes(withPlainLineEnds(now))) continue;
    if (typed !== field.text) conflicts.set(field.name, now);
    else if (field.kind === "checkbox" && !now) merged.delete(field.name);
    else merged.set(field.name, now);
  }
  return { form: Object.fromEntries(merged), conflicts: Object.fromEntries(conflicts) };
}

export function conflictMessage(now: string): string {
  const isShort = now.length <= 80 && !now.includes("\n");
  const change = !now ? "emptied" : isShort ? `changed to "${now}"` : "changed";
  const look = isShort ? "" : " Open the page in another tab to compare.";
  return `Nothing was saved: this was ${change} while you were editing it.${look} Save again to replace that with yours.`;
}
