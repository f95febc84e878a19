import * as z from "zod";

export const badTime = "Use a time such as 2026-01-31T12:00:00Z.";

const isoTime = /^([12]\d{3}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?)(Z|[+ -]\d\d:?\d\d)?)?$/;

/** Reads an ISO date or time from a query. One with no zone is in UTC, whatever the server's own zone is. */
export function readTime(text: string): Date | undefined {
  const [, date, clock = "00:00", zone = "Z"] = isoTime.exec(text) ?? [];
  if (!z.iso.date().safeParse(date).success) return undefined;
  // An unescaped `+` in a query arrives as a space.
  const time = new Date(`${date}T${clock}${zone.replace(" ", "+")}`);
  return Number.isNaN(time.getTime()) ? undefined : time;
}

export const timeField = z.string().transform((text, context) => {
  const time = readTime(text);
  if (!time) context.addIssue(badTime);
  return time ?? z.NEVER;
});
