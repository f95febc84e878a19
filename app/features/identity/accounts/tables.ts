import { sql } from "drizzle-orm";
import {
  boolean,
  doublePrecision,
  index,
  integer,
  pgTable,
  primaryKey,
  text,
  uniqueIndex,
  type AnyPgColumn,
} from "drizzle-orm/pg-core";
import { moment, ownerId } from "~/base/state/database";
import type { Role, Theme } from "./roles";

/** A null limit means unlimited. */
export const plans = pgTable("plans", {
  id: text().primaryKey(),
  name: text().notNull(),
  description: text(),
  maxApps: integer(),
  cpus: doublePrecision(),
  memoryMb: integer(),
  diskMb: integer(),
  bandwidthGb: integer(),
});

export const users = pgTable("users", {
  id: text().primaryKey(),
  /** Trimmed and in lower case. */
  email: text().notNull().unique("users_email"),
  name: text(),
  passwordHash: text(),
  isAdmin: boolean().notNull().default(false),
  planId: text()
    .notNull()
    .default("free")
    .references(() => plans.id),
  theme: text().$type<Theme>().notNull().default("system"),
  suspendedAt: moment(),
  createdAt: moment().notNull().defaultNow(),
});

export const workspaces = pgTable(
  "workspaces",
  {
    id: text().primaryKey(),
    name: text().notNull(),
    /** Set on the workspace that a user gets with their account, which they always own. */
    personalOf: text()
      .unique("workspaces_personal_of")
      .references(() => users.id, { onDelete: "set null" }),
    hidesChecklist: boolean().notNull().default(false),
    createdAt: moment().notNull().defaultNow(),
    /** A deleted workspace has no members. Its row is removed once its apps are gone. */
    deletedAt: moment(),
  },
  (table) => [
    index("workspaces_deleted")
      .on(table.id)
      .where(sql`${table.deletedAt} is not null`),
  ],
);

export const memberships = pgTable(
  "memberships",
  {
    userId: ownerId(() => users.id),
    workspaceId: ownerId(() => workspaces.id),
    role: text().$type<Role>().notNull(),
    /**
     * Version 0.1.0 could make someone an owner without asking them. For such an owner, this is the plan of whoever
     * promoted them. It limits the workspace until they accept, so that nobody can use a larger plan by promoting its
     * holder and then stepping down.
     */
    provisionalPlanId: text().references(() => plans.id, { onDelete: "set null" }),
    /** The owner who has asked this member to become one too. The role changes only when they accept. */
    ownershipOfferedBy: text().references(() => users.id, { onDelete: "set null" }),
    /** When the user last joined it or switched to it. */
    enteredAt: moment()
      .notNull()
      .default(sql`clock_timestamp()`),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [primaryKey({ columns: [table.userId, table.workspaceId] }), index().on(table.workspaceId)],
);

// Cookies, tokens and links are stored as SHA-256 hashes, so that a copy of the database cannot be used to sign in.
export const sessions = pgTable(
  "sessions",
  {
    id: text().primaryKey(),
    secretHash: text().notNull().unique("sessions_secret_hash"),
    userId: ownerId(() => users.id),
    /** The workspace that the browser is in. */
    workspaceId: ownerId(() => workspaces.id),
    userAgent: text(),
    address: text(),
    place: text(),
    createdAt: moment().notNull().defaultNow(),
    lastUsedAt: moment().notNull().defaultNow(),
  },
  (table) => [index().on(table.userId)],
);

export const apiTokens = pgTable(
  "api_tokens",
  {
    id: text().primaryKey(),
    secretHash: text().notNull().unique("api_tokens_secret_hash"),
    userId: ownerId(() => users.id),
    workspaceId: ownerId(() => workspaces.id),
    name: text().notNull(),
    /** A token that another token made is revoked with it. */
    parentId: text().references((): AnyPgColumn => apiTokens.id, { onDelete: "cascade" }),
    readOnly: boolean().notNull().default(false),
    expiresAt: moment(),
    createdAt: moment().notNull().defaultNow(),
    lastUsedAt: moment(),
  },
  (table) => [index().on(table.userId)],
);

export type LinkPurpose = "setup" | "password" | "challenge";

/** A `challenge` is not a link but the cookie that a user holds between the first and second factor. */
export const oneTimeLinks = pgTable("one_time_links", {
  secretHash: text().primaryKey(),
  purpose: text().$type<LinkPurpose>().notNull(),
  userId: text().references(() => users.id, { onDelete: "cascade" }),
  expiresAt: moment().notNull(),
});

/** An account at a sign-in provider. */
export const identities = pgTable(
  "identities",
  {
    provider: text().notNull(),
    subject: text().notNull(),
    userId: ownerId(() => users.id),
    /** For display only. It is never used to match an identity to a user. */
    label: text(),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [
    primaryKey({ columns: [table.provider, table.subject] }),
    uniqueIndex().on(table.userId, table.provider),
  ],
);

/** The networks that a user has signed in from. */
export const knownNetworks = pgTable(
  "known_networks",
  {
    userId: ownerId(() => users.id),
    network: text().notNull(),
  },
  (table) => [primaryKey({ columns: [table.userId, table.network] })],
);

/** A cache of the geographic location of IP addresses. */
export const places = pgTable("places", {
  address: text().primaryKey(),
  place: text(),
  foundAt: moment().notNull().defaultNow(),
});

export type User = typeof users.$inferSelect;
export type Plan = typeof plans.$inferSelect;
