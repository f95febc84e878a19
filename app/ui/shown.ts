// Beside each field that shows a stored value, a form sends that value too. `web/stale-forms.ts` reads it.

export type ControlKind = "text" | "checkbox";

export const shownPrefixes: Record<ControlKind, string> = { text: "form_shown:", checkbox: "form_ticked:" };

/** What a browser sends for a ticked box. It sends nothing for the others, which count as empty. */
export const tick = "on";

export function withPlainLineEnds(text: string): string {
  return text.replace(/\r\n?/g, "\n");
}
