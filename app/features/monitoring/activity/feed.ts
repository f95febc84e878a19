import { and, desc, eq, gte, inArray, isNull, lt, or, type SQL } from "drizzle-orm";
import * as z from "zod";
import { model, oneLine } from "~/base/input/fields";
import { limitField, numberCursor, toPage, type Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { events } from "~/base/state/events";
import { ago, day } from "~/base/time";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import { users } from "~/features/identity/accounts/tables";
import type { BasicPlatform } from "~/features/platform";
import { sentenceOf, shownTypes } from "./sentences";

const keptMs = 365 * day;

export const subjects: string[] = [...new Set(shownTypes.map((type) => type.replace(/\..*/, "")))];

const timeMessage = "Use a date or time, such as 2026-01-31 or 2026-01-31T12:00:00Z.";
const time = z
  .union([z.iso.date(), z.iso.datetime({ offset: true })], timeMessage)
  .refine((text) => /^[12]/.test(text), timeMessage)
  .optional();

export const activityQuery = z.object({
  type: z
    .string()
    .refine(
      (type) => [...subjects, ...shownTypes].includes(type),
      `Use an event's type, or one of: ${subjects.join(", ")}.`,
    )
    .optional()
    .describe("A type such as `app.deleted`, or a subject such as `app`."),
  user_id: oneLine(100).optional(),
  app_id: oneLine(100).optional(),
  since: time,
  until: time.describe("A date includes that whole day, in UTC."),
  limit: limitField(100, 500),
  cursor: numberCursor,
});

export const activitySchema = model("Activity", {
  id: z.number(),
  type: z.string(),
  summary: z.string(),
  time: z.iso.datetime(),
  user_id: z.string().nullable().describe("Null when Keelson or the administrator's command line did it."),
  user_email: z.string().nullable(),
  address: z.string().nullable().describe("Shown to the user themselves, and to the workspace's owners."),
  app_id: z.string().nullable(),
  data: z.record(z.string(), z.unknown()),
});

export type ActivityView = z.output<typeof activitySchema>;

async function readFeed(
  db: Database,
  scope: SQL | undefined,
  query: unknown,
  showsAddress: (event: typeof events.$inferSelect) => boolean,
): Promise<Page<ActivityView>> {
  const { type, user_id: userId, app_id: appId, since, until, limit, cursor } = parse(activityQuery, query);
  const rows = await db
    .select({ event: events, email: users.email })
    .from(events)
    .leftJoin(users, eq(users.id, events.userId))
    .where(
      and(
        scope,
        inArray(
          events.type,
          shownTypes.filter((one) => !type || one === type || one.startsWith(`${type}.`)),
        ),
        userId ? eq(events.userId, userId) : undefined,
        appId ? eq(events.appId, appId) : undefined,
        since ? gte(events.createdAt, new Date(since)) : undefined,
        until
          ? lt(events.createdAt, new Date(Date.parse(until) + (until.includes("T") ? 0 : day)))
          : undefined,
        cursor ? lt(events.id, Number(cursor)) : undefined,
      ),
    )
    .orderBy(desc(events.id))
    .limit(limit + 1);
  return toPage(
    rows,
    limit,
    ({ event }) => event.id,
    ({ event, email }) => ({
      id: event.id,
      type: event.type,
      summary: sentenceOf(event.type, event.data),
      time: event.createdAt.toISOString(),
      user_id: event.userId,
      user_email: email,
      address: showsAddress(event) ? event.address : null,
      app_id: event.appId,
      data: event.data,
    }),
  );
}

/** What happened in the actor's workspace and to their own account, newest first. */
export function listActivity(
  { db }: BasicPlatform,
  actor: Actor,
  query: unknown,
): Promise<Page<ActivityView>> {
  const scope = or(eq(events.workspaceId, actor.workspaceId), eq(events.accountId, actor.userId));
  return readFeed(
    db,
    scope,
    query,
    (event) =>
      (event.userId ?? event.accountId) === actor.userId ||
      (event.workspaceId !== null && actor.role === "owner"),
  );
}

/** What happened to accounts, plans and the installation. */
export async function listInstallationActivity(
  { db }: BasicPlatform,
  actor: Actor,
  query: unknown,
): Promise<Page<ActivityView>> {
  authorize(actor, "administer");
  return readFeed(db, isNull(events.workspaceId), query, () => true);
}

export async function pruneActivity(db: Database): Promise<void> {
  await db.delete(events).where(lt(events.createdAt, ago(keptMs)));
}
