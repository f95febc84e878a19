import { bigint, index, jsonb, pgTable, text } from "drizzle-orm/pg-core";
import { publish } from "./bus";
import { moment, type Database } from "./database";

type AppFacts = { app_name: string };
type DeploymentFacts = AppFacts & { deployment_id: string; number: number };

/** Every kind of event, with its data. Data never holds a secret. */
export interface EventData {
  "account.created": { email: string };
  "account.login": Record<string, never>;
  "account.logout": Record<string, never>;
  "account.password_changed": Record<string, never>;
  "token.created": { name: string };
  "token.revoked": { name: string };
  "app.created": AppFacts;
  "app.updated": AppFacts & { fields: string[] };
  "app.stopped": AppFacts;
  "app.started": AppFacts;
  "app.deleted": AppFacts;
  "app.crashed": AppFacts & { reason: string };
  "app.recovered": AppFacts;
  "replica.started": AppFacts & { replica_id: string };
  "variables.changed": AppFacts & { set: string[]; removed: string[] };
  "deployment.queued": DeploymentFacts & { kind: string };
  "deployment.progressed": DeploymentFacts & { step: string };
  "deployment.succeeded": DeploymentFacts;
  "deployment.failed": DeploymentFacts & { error: string };
  "deployment.cancelled": DeploymentFacts;
}

export type EventType = keyof EventData;

// No foreign keys: the record of what happened outlives the things that it names.
export const events = pgTable(
  "events",
  {
    id: bigint({ mode: "number" }).primaryKey().generatedAlwaysAsIdentity(),
    type: text().$type<EventType>().notNull(),
    workspaceId: text(),
    appId: text(),
    /** Who did it; null when Keelson did. */
    userId: text(),
    address: text(),
    data: jsonb().$type<Record<string, unknown>>().notNull(),
    createdAt: moment().notNull().defaultNow(),
  },
  (table) => [index().on(table.workspaceId, table.id), index().on(table.userId, table.id)],
);

export interface EventScope {
  workspaceId?: string;
  appId?: string;
  by?: { userId: string; address: string | null };
}

/** Call it in the transaction that makes the change. */
export async function appendEvent<Type extends EventType>(
  tx: Database,
  type: Type,
  { workspaceId, appId, by }: EventScope,
  data: EventData[Type],
): Promise<void> {
  await tx
    .insert(events)
    .values({ type, workspaceId, appId, userId: by?.userId, address: by?.address, data });
  await publish(tx, "events", `events:${workspaceId}`);
}
