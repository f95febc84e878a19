import * as z from "zod";
import { badCursor, limitField, searchField } from "~/base/paging";

/** `a12` reads on after line 12, and `b12` reads back from before it. */
const cursorPattern = /^[ab]\d{1,15}$/;

function isTime(text: string): boolean {
  return /^[12]\d{3}-\d\d-\d\d/.test(text) && !Number.isNaN(Date.parse(text));
}

export const logQuery = z.object({
  since: z
    .string()
    // An unescaped `+` in a query arrives as a space.
    .overwrite((text) =>
      text.replace(/ (\d\d:?\d\d)$/, (all, offset: string) => (text.includes("T") ? `+${offset}` : all)),
    )
    .refine((text) => isTime(text) || cursorPattern.test(text), "Use a time such as 2026-01-31T12:00:00Z.")
    .optional()
    .describe("Lines from this time on, oldest first."),
  q: searchField.describe("Only lines that contain this text, in any case."),
  limit: limitField(1000, 5000),
  cursor: z.string().regex(cursorPattern, badCursor).optional(),
});

export interface Position {
  after?: number;
  before?: number;
  since?: Date;
}

export function readPosition({ since, cursor }: { since?: string; cursor?: string }): Position {
  const time = since && isTime(since) ? new Date(since) : undefined;
  const mark = cursor ?? (time ? undefined : since);
  return { since: time, ...(mark && { [mark.startsWith("a") ? "after" : "before"]: Number(mark.slice(1)) }) };
}

export const logLineSchema = z
  .object({ id: z.number(), time: z.iso.datetime(), text: z.string().describe("With its colour codes.") })
  .meta({ id: "LogLine" });

export const runtimeLineSchema = logLineSchema
  .extend({
    stream: z.enum(["stdout", "stderr", "keelson"]),
    app_id: z.string(),
    deployment_id: z.string(),
    replica_id: z.string(),
  })
  .meta({ id: "RuntimeLogLine" });

export type LogLineView = z.output<typeof logLineSchema>;
export type RuntimeLineView = z.output<typeof runtimeLineSchema>;
