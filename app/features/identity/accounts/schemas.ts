import * as z from "zod";
import { body, model, oneLine, optionalText, wholeNumber } from "~/base/input/fields";
import { themes } from "./roles";

export const minPasswordLength = 10;

export const emailField = oneLine(254, "Enter an email address.")
  .toLowerCase()
  .normalize("NFC")
  .regex(/^[^\s@<>,;"]+@[^\s@<>,;"]+$/, "Enter an email address, such as ada@example.com.");

export const newPasswordField = z
  .string("Enter a password.")
  .min(minPasswordLength, `Use at least ${minPasswordLength} characters.`)
  .max(256, "Use at most 256 characters.");

export const credentialsSchema = z.object({
  email: emailField,
  password: z
    .string("Enter your password.")
    .min(1, "Enter your password.")
    .max(256, "Use at most 256 characters."),
});

export const newAccountSchema = z.object({ email: emailField, password: newPasswordField });

export const emailSchema = z.object({ email: emailField });

export const currentPasswordField = z
  .string()
  .max(256, "Use at most 256 characters.")
  .nullish()
  .describe("Needed if the account has a password.");

export const passwordChangeSchema = body({
  current_password: currentPasswordField,
  password: newPasswordField,
});

export const profileSchema = body({
  name: oneLine(100).nullish(),
  email: emailField.optional().describe("Changing it takes `current_password`."),
  current_password: currentPasswordField,
});

export const preferencesSchema = body({ theme: z.enum(themes, "Use system, light or dark.") });

export const newTokenSchema = body({
  name: oneLine(60, "Name the token after where you will use it."),
  read_only: z
    .boolean("Use true or false.")
    .default(false)
    .describe("It then changes nothing and sees no secret."),
  expires_in_days: wholeNumber(1, 3650).nullish().describe("By default it never expires."),
});

export const tokenSchema = model("Token", {
  id: z.string(),
  name: z.string(),
  read_only: z.boolean(),
  created_at: z.iso.datetime(),
  expires_at: z.iso.datetime().nullable(),
  last_used_at: z.iso.datetime().nullable(),
});

export const sessionSchema = model("Session", {
  id: z.string(),
  current: z.boolean(),
  device: optionalText,
  browser: optionalText,
  system: optionalText,
  address: optionalText,
  place: optionalText,
  created_at: z.iso.datetime(),
  last_used_at: z.iso.datetime(),
});

export type TokenView = z.output<typeof tokenSchema>;
export type SessionView = z.output<typeof sessionSchema>;
