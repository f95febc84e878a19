import { sql } from "drizzle-orm";
import {
  bigint,
  boolean,
  doublePrecision,
  integer,
  jsonb,
  pgTable,
  text,
  uniqueIndex,
} from "drizzle-orm/pg-core";
import type { ScanMode } from "~/adapters/trivy/severities";
import { moment } from "~/base/state/database";
import { builders } from "~/features/deploy/builders/tables";
import { gitAccounts } from "~/features/deploy/git-accounts/tables";
import { workspaces } from "~/features/identity/accounts/tables";

export type AppKind = "web" | "worker";

export interface PinnedSource {
  commit: string | null;
  commitMessage?: string | null;
  commitAuthor?: string | null;
  upload: string | null;
}

export const apps = pgTable(
  "apps",
  {
    id: text().primaryKey(),
    workspaceId: text()
      .notNull()
      .references(() => workspaces.id),
    /** Orders lists, and is their cursor. */
    position: bigint({ mode: "number" }).notNull().generatedAlwaysAsIdentity(),
    name: text().notNull(),
    /** The app's label under the apps' domain. */
    subdomain: text().notNull(),
    kind: text().$type<AppKind>().notNull().default("web"),

    repoUrl: text(),
    /** Fetches the repository, and keeps its webhook and commit statuses. */
    gitAccountId: text().references(() => gitAccounts.id, { onDelete: "set null" }),
    submodules: boolean().notNull().default(true),
    lfs: boolean().notNull().default(false),
    image: text(),
    branch: text(),
    /** The branch is the repository's default, which Keelson looked up, and not the user's choice. */
    branchIsDefault: boolean().notNull().default(false),
    rootDir: text(),
    dockerfilePath: text(),
    /** The text of a Dockerfile that is kept here and not in the repository. */
    dockerfile: text(),
    /** The user's choice. Null leaves it to detection. */
    framework: text(),
    detectedFramework: text(),
    installCommand: text(),
    buildCommand: text(),
    /** The Jenkins server that builds its commits. Null leaves that to Keelson. */
    builder: text().references(() => builders.name, { onUpdate: "cascade", onDelete: "set null" }),
    scan: text().$type<ScanMode>(),
    scanIgnoreUnfixed: boolean().notNull().default(false),
    /** An image from before this lacks something that the build would now see. */
    buildVariablesChangedAt: moment(),
    autoDeploy: boolean().notNull().default(true),

    startCommand: text(),
    releaseCommand: text(),
    /** False for apps from before the setting, whose commands have always replaced the image's entry point. */
    useEntrypoint: boolean().notNull().default(false),
    /** Null leaves it to detection. */
    init: boolean(),
    port: integer(),
    healthPath: text(),
    healthTimeoutSeconds: integer().notNull().default(60),
    drainSeconds: integer().notNull().default(300),
    replicas: integer().notNull().default(1),
    memoryMb: integer().notNull().default(512),
    cpus: doublePrecision().notNull().default(1),
    maxProcesses: integer().notNull().default(512),
    /** The user's choice. Null leaves it to Keelson, which notes its own in `assignedRegion`. */
    region: text(),
    assignedRegion: text(),

    desired: text().$type<"running" | "stopped" | "deleted">().notNull().default("running"),
    /** Stopped because its owners are suspended, so it starts again when one of them is not. */
    suspended: boolean().notNull().default(false),
    /** The release that should be running. It is set at the switch, a moment before that deployment is `live`. */
    currentDeploymentId: text(),
    /** The deployment or operation for which the edge holds its requests, and nothing else may start it. */
    heldBy: text(),
    /** A hold has ended with no replica, so requests wait on for the first. */
    resuming: boolean().notNull().default(false),
    /** It was restored as a new app, and does not start until someone has looked at its variables. */
    awaitsReview: boolean().notNull().default(false),
    /** The source that its restored data was taken with, which its first build uses. */
    pinnedSource: jsonb().$type<PinnedSource>(),
    lastDeploymentNumber: integer().notNull().default(0),
    /** Crashes since the app last stayed up. */
    crashCount: integer().notNull().default(0),
    /** When each recent series of crashes began, in milliseconds, oldest first. */
    crashTimes: jsonb().$type<number[]>().notNull().default([]),
    crashReason: text(),
    restartAt: moment(),

    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [
    uniqueIndex("apps_name")
      .on(table.workspaceId, sql`lower(${table.name})`)
      .where(sql`${table.desired} <> 'deleted'`),
    uniqueIndex("apps_subdomain")
      .on(table.subdomain)
      .where(sql`${table.desired} <> 'deleted'`),
  ],
);

export type App = typeof apps.$inferSelect;

/** One crash may be bad luck, or a restart of the machine. From this many on, the app shows as `crashed`. */
export const crashLoopCount = 2;
export const notCrashed = { crashCount: 0, crashTimes: [], crashReason: null, restartAt: null };
