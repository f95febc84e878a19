import { endpoint, type Endpoint } from "~/features/endpoint";
import {
  beginEnrolment,
  disableTwoFactor,
  enableTwoFactor,
  renewBackupCodes,
  twoFactorStatus,
} from "./enrolment";
import { backupCodesSchema, codeSchema, enrolmentSchema, setupSchema, twoFactorSchema } from "./schemas";

export const twoFactorEndpoints: Endpoint[] = [
  endpoint("GET /api/me/2fa", {
    summary: "Whether two-factor is on",
    result: twoFactorSchema,
    handle: ({ platform, actor }) => twoFactorStatus(platform, actor),
  }),
  endpoint("POST /api/me/2fa/setup", {
    summary: "Make a new secret, which takes effect once a code confirms it",
    body: setupSchema,
    result: enrolmentSchema,
    handle: ({ platform, actor, body }) => beginEnrolment(platform, actor, body),
  }),
  endpoint("POST /api/me/2fa/enable", {
    summary: "Turn two-factor on with a first code",
    body: codeSchema,
    result: backupCodesSchema,
    handle: async ({ platform, actor, body }) => ({
      backup_codes: await enableTwoFactor(platform, actor, body),
    }),
  }),
  endpoint("POST /api/me/2fa/backup-codes", {
    summary: "Replace the backup codes",
    body: codeSchema,
    result: backupCodesSchema,
    handle: async ({ platform, actor, body }) => ({
      backup_codes: await renewBackupCodes(platform, actor, body),
    }),
  }),
  endpoint("POST /api/me/2fa/disable", {
    summary: "Turn two-factor off",
    body: codeSchema,
    handle: ({ platform, actor, body }) => disableTwoFactor(platform, actor, body),
  }),
];
