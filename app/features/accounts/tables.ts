import { boolean, index, pgTable, primaryKey, text } from "drizzle-orm/pg-core";
import { moment } from "~/base/database";

export type Role = "owner" | "member" | "viewer";

export const users = pgTable("users", {
  id: text().primaryKey(),
  /** Trimmed and in lower case. */
  email: text().notNull().unique("users_email"),
  passwordHash: text(),
  isAdmin: boolean().notNull().default(false),
  createdAt: moment().notNull().defaultNow(),
});

export const workspaces = pgTable("workspaces", {
  id: text().primaryKey(),
  name: text().notNull(),
  /** Set on the workspace that a user gets with their account. */
  personalOf: text()
    .unique("workspaces_personal_of")
    .references(() => users.id, { onDelete: "set null" }),
  createdAt: moment().notNull().defaultNow(),
});

function userReference() {
  return text()
    .notNull()
    .references(() => users.id, { onDelete: "cascade" });
}

function workspaceReference() {
  return text()
    .notNull()
    .references(() => workspaces.id, { onDelete: "cascade" });
}

export const memberships = pgTable(
  "memberships",
  {
    userId: userReference(),
    workspaceId: workspaceReference(),
    role: text().$type<Role>().notNull(),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [primaryKey({ columns: [table.userId, table.workspaceId] }), index().on(table.workspaceId)],
);

// Cookies, tokens and links are stored as their SHA-256, so that a copy of the database opens nothing.
export const sessions = pgTable(
  "sessions",
  {
    id: text().primaryKey(),
    secretHash: text().notNull().unique("sessions_secret_hash"),
    userId: userReference(),
    workspaceId: workspaceReference(),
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
    userId: userReference(),
    workspaceId: workspaceReference(),
    name: text().notNull(),
    createdAt: moment().notNull().defaultNow(),
    lastUsedAt: moment(),
  },
  (table) => [index().on(table.userId)],
);

export type LinkPurpose = "setup" | "password";

export const oneTimeLinks = pgTable("one_time_links", {
  secretHash: text().primaryKey(),
  purpose: text().$type<LinkPurpose>().notNull(),
  userId: text().references(() => users.id, { onDelete: "cascade" }),
  expiresAt: moment().notNull(),
});

export type User = typeof users.$inferSelect;
