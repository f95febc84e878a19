import { bigint, boolean, index, jsonb, pgTable, text } from "drizzle-orm/pg-core";
import type { RepositoryRef } from "~/adapters/git-hosts/host";
import { moment, ownerId } from "~/base/state/database";
import { apps } from "~/features/apps/apps/tables";

/** How an app learns of pushes. An app with no row has no secret, watches everything and does not poll. */
export const pushSettings = pgTable("push_settings", {
  appId: ownerId(() => apps.id).primaryKey(),
  sealedSecret: text(),
  /** What the host still signs with, until Keelson has given it the new secret. */
  sealedPreviousSecret: text(),
  /** Nothing signed has arrived since the secret was made. */
  awaitsSignedPush: boolean().notNull().default(false),
  watchPaths: text().array().notNull().default([]),
  poll: boolean().notNull().default(false),
  /** The branch's head at the last poll. With polling off, the head before the pushes that were skipped. */
  polledCommit: text(),
});

export interface Registration {
  accountId: string;
  repository: RepositoryRef;
  url: string;
}

/** The webhook that Keelson keeps at a git host. No foreign key: the row outlives its app until the hook is gone. */
export const hostHooks = pgTable("host_hooks", {
  appId: text().primaryKey(),
  registration: jsonb().$type<Registration>(),
  askedAt: moment().notNull(),
  /** Null when there is nothing to do, or no use in trying again. */
  dueAt: moment(),
  error: text(),
});

export const deliveries = pgTable(
  "push_deliveries",
  {
    id: bigint({ mode: "number" }).primaryKey().generatedAlwaysAsIdentity(),
    appId: ownerId(() => apps.id),
    /** The git host, or `poll`. */
    source: text().notNull(),
    /** Identifies a retry of the same delivery. */
    fingerprint: text(),
    commit: text(),
    reason: text().notNull(),
    deploymentId: text(),
    /** Its signature was wrong, so anyone may have sent it. */
    isRefused: boolean().notNull().default(false),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [index().on(table.appId, table.id)],
);

export type PushSettings = typeof pushSettings.$inferSelect;
export type HostHook = typeof hostHooks.$inferSelect;
