import { sql } from "drizzle-orm";
import { bigint, boolean, index, integer, jsonb, pgTable, text } from "drizzle-orm/pg-core";
import type { Message } from "~/adapters/channels/channel";
import { moment, ownerId } from "~/base/state/database";
import { users, workspaces } from "~/features/identity/accounts/tables";

/** A notification channel, and the events that it subscribes to. */
export const webhooks = pgTable(
  "webhooks",
  {
    id: text().primaryKey(),
    workspaceId: ownerId(() => workspaces.id),
    /** The user who entered the URL. Of the events outside the workspace, the channel gets only this user's. */
    userId: text().references(() => users.id, { onDelete: "set null" }),
    /** Null for all apps. No foreign key, because the notification of an app's deletion must outlive the app. */
    appId: text(),
    name: text().notNull(),
    events: text().array().notNull(),
    enabled: boolean().notNull().default(true),
    service: text().notNull(),
    /** The server's name, where the user chose one. The rest of the URL is secret. */
    host: text(),
    sealedUrl: text().notNull(),
    sealedSecret: text().notNull(),
    /** The service has asked Keelson to send nothing before this time. */
    quietUntil: moment(),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [index().on(table.workspaceId), index().on(table.userId)],
);

export type Webhook = typeof webhooks.$inferSelect;

export const deliveryStatuses = ["pending", "delivered", "failed"] as const;

export const deliveries = pgTable(
  "webhook_deliveries",
  {
    id: text().primaryKey(),
    position: bigint({ mode: "number" }).notNull().generatedAlwaysAsIdentity(),
    webhookId: ownerId(() => webhooks.id),
    /** Set for an event from outside the workspace, which its other members may not see. */
    privateTo: text().references(() => users.id, { onDelete: "cascade" }),
    type: text().notNull(),
    /** Deliveries of one thread keep their order, so that "alert fired" never arrives after "alert resolved". */
    thread: text(),
    messageId: text().notNull(),
    message: jsonb().$type<Message>().notNull(),
    /** As text, so that every attempt sends the same bytes. */
    json: text().notNull(),

    status: text().$type<(typeof deliveryStatuses)[number]>().notNull().default("pending"),
    attempts: integer().notNull().default(0),
    dueAt: moment().notNull().defaultNow(),
    /** The recipients who already have the message, by their position in the channel's URL. */
    done: integer().array().notNull().default([]),
    answerStatus: integer(),
    answer: text(),
    error: text(),
    createdAt: moment().notNull().defaultNow(),
    attemptedAt: moment(),
  },
  (table) => [
    index().on(table.webhookId, table.position),
    index("webhook_deliveries_pending")
      .on(table.dueAt)
      .where(sql`${table.status} = 'pending'`),
  ],
);

export type Delivery = typeof deliveries.$inferSelect;
export type Content = Pick<Delivery, "type" | "thread" | "messageId" | "message" | "json">;

/** A literal and not a parameter, so that Postgres sees that the partial index applies. */
export const isPending = sql`${deliveries.status} = 'pending'`;
