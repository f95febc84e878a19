import * as z from "zod";
import { body, oneLine } from "~/base/fields";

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

export const newTokenSchema = body({ name: oneLine(60, "Name the token after where you will use it.") });

export const tokenSchema = z
  .object({
    id: z.string(),
    name: z.string(),
    created_at: z.iso.datetime(),
    last_used_at: z.iso.datetime().nullable(),
  })
  .meta({ id: "Token" });

export type TokenView = z.output<typeof tokenSchema>;
