import { randomInt } from "node:crypto";
import { and, eq, isNull, notExists } from "drizzle-orm";
import { nextRun } from "~/base/cron";
import { randomToken } from "~/base/crypto";
import { newId } from "~/base/ids";
import { insertRow, lockName, type Database } from "~/base/state/database";
import { sealerIn } from "~/base/state/sealing";
import { fromNow, hour } from "~/base/time";
import { workspaces } from "~/features/identity/accounts/tables";
import { eachItem } from "~/features/isolation";
import type { Platform } from "~/features/platform";
import { sealSecrets } from "./repository";
import type { Retention } from "./schemas";
import { destinations, schedules, type Destination, type Schedule } from "./tables";

export const defaultRetention: Retention = { last: 3, daily: 7, weekly: 4, monthly: 6 };

/** Held while a scope's destinations or schedules change, or work is queued for them. */
export function lockDestinations(tx: Database, workspaceId: string | null): Promise<void> {
  return lockName(tx, `destinations of ${workspaceId}`);
}

/** The minute is random, so that the workspaces' schedules do not all start at once. */
async function addSchedule(
  tx: Database,
  hourAndDay: string,
  row: Pick<Schedule, "workspaceId" | "kind" | "name"> & Partial<Schedule>,
): Promise<void> {
  const timing = { cron: `${randomInt(60)} ${hourAndDay}`, timeZone: "UTC" };
  await tx
    .insert(schedules)
    .values({ id: newId("sch"), ...timing, nextRunAt: nextRun(timing, fromNow(hour)), ...row });
}

export async function addUpkeepSchedules(
  tx: Database,
  { id, workspaceId, name }: Destination,
): Promise<void> {
  const row = { workspaceId, destinationIds: [id] };
  await addSchedule(tx, "5 * * 6", { ...row, kind: "prune", name: `Prune ${name}`.slice(0, 60) });
  await addSchedule(tx, "5 * * 3", { ...row, kind: "check", name: `Check ${name}`.slice(0, 60) });
}

async function builtInOf(db: Database, workspaceId: string): Promise<Destination | undefined> {
  const isBuiltIn = and(eq(destinations.workspaceId, workspaceId), isNull(destinations.repository));
  return (await db.select().from(destinations).where(isBuiltIn))[0];
}

/** Gives a workspace its local destination and its schedules, once. Returns the destination. */
export async function ensureDefaults(
  { db, keyring }: Pick<Platform, "db" | "keyring">,
  workspaceId: string,
): Promise<Destination> {
  const create = async (tx: Database): Promise<Destination> => {
    const id = newId("dest");
    const sealedSecrets = sealSecrets(await sealerIn(tx, keyring), id, { password: randomToken(), env: {} });
    const local = await insertRow(tx, destinations, { id, workspaceId, name: "Local", sealedSecrets });
    await addSchedule(tx, "3 * * *", {
      workspaceId,
      kind: "backup",
      name: "Daily backup",
      destinationIds: [id],
      retention: defaultRetention,
    });
    await addSchedule(tx, "4 * * 0", { workspaceId, kind: "drill", name: "Weekly restore test" });
    await addUpkeepSchedules(tx, local);
    return local;
  };
  return (
    (await builtInOf(db, workspaceId)) ??
    db.transaction(async (tx) => {
      await lockDestinations(tx, workspaceId);
      return (await builtInOf(tx, workspaceId)) ?? create(tx);
    })
  );
}

export async function ensureAllDefaults(platform: Platform): Promise<void> {
  const { db } = platform;
  const builtIn = db
    .select({ id: destinations.id })
    .from(destinations)
    .where(and(eq(destinations.workspaceId, workspaces.id), isNull(destinations.repository)));
  const lacking = await db
    .select({ id: workspaces.id, workspaceId: workspaces.id })
    .from(workspaces)
    .where(and(isNull(workspaces.deletedAt), notExists(builtIn)));
  await eachItem(platform, "Setting up a workspace's backups", lacking, (scoped, { id }) =>
    ensureDefaults(scoped, id),
  );
}
