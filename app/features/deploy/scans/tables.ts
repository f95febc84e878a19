import { boolean, integer, jsonb, pgTable, text } from "drizzle-orm/pg-core";
import type { Finding } from "~/adapters/trivy/report";
import type { ScanMode, Severity } from "~/adapters/trivy/severities";
import { moment, ownerId } from "~/base/state/database";
import { deployments } from "../deployments/tables";

/** `passed` means that Trivy finished and nothing stopped the release. It may still have findings. */
export const scanStatuses = ["passed", "blocked", "failed"] as const;

export const scans = pgTable("scans", {
  deploymentId: ownerId(() => deployments.id).primaryKey(),
  status: text().$type<(typeof scanStatuses)[number]>().notNull(),
  error: text(),
  mode: text().$type<ScanMode>().notNull(),
  ignoreUnfixed: boolean().notNull(),
  /** Counts all findings, including those that are not stored. Null when the scan failed. */
  counts: jsonb().$type<Record<Severity, number>>(),
  blocking: integer().notNull().default(0),
  findings: jsonb().$type<Finding[]>().notNull().default([]),
  warnings: text().array().notNull().default([]),
  finishedAt: moment().notNull().defaultNow(),
});

export type Scan = typeof scans.$inferSelect;
