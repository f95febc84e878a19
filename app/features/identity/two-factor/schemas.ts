import * as z from "zod";
import { body, oneLine } from "~/base/input/fields";
import { currentPasswordField } from "../accounts/schemas";

export const codeSchema = body({
  code: oneLine(60, "Enter a code.").describe("From the authenticator, or a backup code."),
});

export const setupSchema = body({
  current_password: currentPasswordField.describe("A token needs it, if the account has one."),
});

export const twoFactorSchema = z.object({ enabled: z.boolean(), backup_codes_left: z.number() });
export const enrolmentSchema = z.object({
  secret: z.string(),
  otpauth_url: z.string(),
  qr_code: z.string().describe("An image, as a data: URL."),
});
export const backupCodesSchema = z.object({ backup_codes: z.array(z.string()).describe("Shown this once.") });

export type TwoFactorView = z.output<typeof twoFactorSchema>;
export type Enrolment = z.output<typeof enrolmentSchema>;
