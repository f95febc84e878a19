import { bigint, boolean, doublePrecision, pgTable, text } from "drizzle-orm/pg-core";
import { moment } from "~/base/state/database";

/** The swarm's members as the leading worker last saw them, and how their engines are reached. */
export const nodes = pgTable("nodes", {
  id: text().primaryKey(),
  name: text().notNull(),
  address: text().notNull(),
  region: text().notNull(),
  isDown: boolean().notNull(),
  isHome: boolean().notNull(),
  isDraining: boolean().notNull(),
  obstacle: text(),
  cpus: doublePrecision().notNull(),
  memoryBytes: bigint({ mode: "number" }).notNull(),
  reservedCpus: doublePrecision().notNull(),
  reservedMemoryBytes: bigint({ mode: "number" }).notNull(),
  /** When it was last known to be up. */
  seenAt: moment().notNull(),

  /** Measured, where its engine can be reached. */
  cpuPercent: doublePrecision(),
  memoryPercent: doublePrecision(),
  hasOpenPorts: boolean(),

  engineAddress: text(),
  sealedEngine: text(),
  enginePublicKey: text(),
  engineError: text(),
});

export type Node = typeof nodes.$inferSelect;
