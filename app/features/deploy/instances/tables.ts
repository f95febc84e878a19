import { bigint, boolean, index, integer, pgTable, text } from "drizzle-orm/pg-core";
import { moment } from "~/base/state/database";
import { apps } from "~/features/apps/apps/tables";
import { deployments } from "../deployments/tables";

/** Only `ready` ones are in the route table. */
export type ReplicaState = "starting" | "ready" | "retiring";

/** One running copy of a release. The row is written before the instance starts, and deleted after it has gone. */
export const replicas = pgTable(
  "replicas",
  {
    id: text().primaryKey(),
    workspaceId: text().notNull(),
    appId: text()
      .notNull()
      .references(() => apps.id, { onDelete: "cascade" }),
    deploymentId: text()
      .notNull()
      .references(() => deployments.id, { onDelete: "cascade" }),
    state: text().$type<ReplicaState>().notNull().default("starting"),
    /** It fails its probes, and serves on only until a successor is ready. */
    unhealthy: boolean().notNull().default(false),
    /** It counts as unhealthy only because its node is being drained. */
    isLeaving: boolean().notNull().default(false),
    nodeId: text(),
    volumeIds: text().array().notNull().default([]),
    /** The app's provider has backed it up for its stop. */
    isBackedUp: boolean().notNull().default(false),
    host: text(),
    port: integer(),
    /** The route table's version in which it entered, or left. Null if it never took requests. */
    routeVersion: bigint({ mode: "number" }),
    drainSeconds: integer().notNull().default(0),
    /** Set once every edge has stopped sending it new requests. */
    drainUntil: moment(),
    logCursor: text(),
    createdAt: moment().notNull().defaultNow(),
    readyAt: moment(),
  },
  (table) => [index().on(table.appId), index().on(table.deploymentId)],
);

export type Replica = typeof replicas.$inferSelect;
