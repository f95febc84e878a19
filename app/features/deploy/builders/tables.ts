import { bigint, boolean, integer, pgTable, text } from "drizzle-orm/pg-core";
import { moment, ownerId } from "~/base/state/database";

/** A Jenkins job that any workspace's apps may choose. */
export const builders = pgTable("builders", {
  id: text().primaryKey(),
  /** The name by which apps and `keelson.yaml` refer to it. */
  name: text().notNull().unique(),
  url: text().notNull(),
  job: text().notNull(),
  username: text().notNull(),
  /** A registry, and perhaps a path in it, under which the job pushes. */
  imagePrefix: text().notNull(),
  registryUsername: text(),
  /** The token or password for Jenkins, and the registry's password. */
  sealedSecrets: text().notNull(),
  createdAt: moment().notNull().defaultNow(),
});

export type Builder = typeof builders.$inferSelect;

/** A build that Jenkins was asked for. The row is written before the request, and stays until that build has ended. */
export const jenkinsRuns = pgTable("jenkins_runs", {
  /** No foreign key: the run of a deleted app must still be stopped. */
  deploymentId: text().primaryKey(),
  builderId: ownerId(() => builders.id),
  image: text().notNull(),
  queueId: bigint({ mode: "number" }),
  buildNumber: integer(),
  logOffset: bigint({ mode: "number" }).notNull().default(0),
  hasSucceeded: boolean().notNull().default(false),
  /** When to try again to stop the build. Set if its deployment ended before the build did. */
  stopAt: moment(),
  stopsSent: integer().notNull().default(0),
  createdAt: moment().notNull().defaultNow(),
});

export type JenkinsRun = typeof jenkinsRuns.$inferSelect;
