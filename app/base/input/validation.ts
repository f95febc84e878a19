import type * as z from "zod";
import { UserError, type FieldErrors } from "../errors";

export function validationError(error: z.ZodError): UserError {
  const fields = new Map<string, string>();
  for (const issue of error.issues) {
    if (issue.code === "unrecognized_keys") {
      for (const key of issue.keys.slice(0, 20))
        fields.set(key, "There is no such field. Check its spelling.");
    } else {
      const path = issue.path.join(".") || "body";
      const message =
        issue.code === "invalid_key" ? (issue.issues[0]?.message ?? issue.message) : issue.message;
      if (!fields.has(path)) fields.set(path, message);
    }
  }
  return fieldsError(Object.fromEntries(fields));
}

export function fieldsError(fields: FieldErrors): UserError {
  const faults = Object.entries(fields).map(([field, message]) => `${field}: ${message}`);
  const more = faults.length > 10 ? ` And ${faults.length - 10} more.` : "";
  return new UserError("validation_failed", faults.slice(0, 10).join(" ") + more, fields);
}

export function parse<Schema extends z.ZodType>(schema: Schema, input: unknown): z.output<Schema> {
  const result = schema.safeParse(input);
  if (!result.success) throw validationError(result.error);
  return result.data;
}
