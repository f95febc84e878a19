import * as z from "zod";
import { isStorable } from "../text";

export function text(maxLength: number, missing = "Enter some text."): z.ZodString {
  return z
    .string(missing)
    .trim()
    .min(1, { error: missing, abort: true })
    .max(maxLength, { error: `Use at most ${maxLength} characters.`, abort: true })
    .refine(isStorable, { error: "Remove the NUL or broken character.", abort: true });
}

export const waitingFor = z
  .string()
  .nullable()
  .describe(
    "What it is waiting for, as a sentence. Null if it is not waiting, and in the response that queues it.",
  );

export function oneLine(maxLength: number, missing?: string): z.ZodString {
  return text(maxLength, missing).refine((value) => !/\p{Control}/u.test(value), {
    error: "Keep it to one line, with no control characters.",
    abort: true,
  });
}

export function wholeNumber(min: number, max: number): z.ZodNumber {
  const message = `Use a whole number from ${min} to ${max}.`;
  return z.number(message).int(message).min(min, message).max(max, message);
}

export function body<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, "Send a JSON object.");
}

/** An object in the API's answers. The OpenAPI document describes it once, under this name. */
export function model<Shape extends z.ZodRawShape>(name: string, shape: Shape): z.ZodObject<Shape> {
  return z.object(shape).meta({ id: name });
}

export const optionalText = z.string().nullable();
export const optionalTime = z.iso.datetime().nullable();

export const flag = z.boolean("Use true or false.");

/** A boolean in a query string. */
export const queryFlag = z.stringbool("Use true or false.").default(false);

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
