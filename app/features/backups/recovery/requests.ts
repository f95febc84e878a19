import path from "node:path";
import { sql } from "drizzle-orm";
import { conflict } from "~/base/errors";
import { newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import { installation } from "~/features/machines/installation/tables";
import type { Platform } from "~/features/platform";
import { lockDestinations } from "~/features/storage/destinations/defaults";
import { refusePaused } from "~/features/storage/destinations/pause";
import { checkDestinationIds, destinationsOf } from "~/features/storage/destinations/repository";
import { scheduleChangeSchema } from "~/features/storage/destinations/schemas";
import type { Operation } from "~/features/storage/operations/tables";
import { backupView, queueBackup, readBackup, type BackupOrder } from "../backups/records";
import type { BackupView } from "../backups/schemas";
import { awaitsConfirmation } from "../retention/prune";
import { platformSubject, subjectsOf } from "../safety/subjects";
import { checkHostFolders, schedulesOf } from "../schedules/manage";
import type { PlatformParams } from "./backup";

export const platformBackupSchema = scheduleChangeSchema.pick({ destination_ids: true, host_folders: true });

/** First the data of every workspace, and behind that the platform's own. The caller holds the destinations' lock. */
export async function queuePlatformBackup(
  tx: Database,
  { hostFolders, ...order }: PlatformParams & Pick<BackupOrder, "destinationIds" | "scheduleId" | "by">,
): Promise<Operation> {
  const id = newId("bak");
  const withData = await tx.execute<{
    id: string;
  }>(sql`select app_id as id from volumes union select app_id from database_links
    union select app_id from backup_settings where settings ->> 'dump_command' is not null`);
  const after: string[] = [];
  for (const { workspaceId, ...subject } of await subjectsOf(tx)) {
    if (subject.kind === "app" && !withData.some((app) => app.id === subject.id)) continue;
    after.push(
      (
        await queueBackup(tx, {
          workspaceId,
          subject,
          reason: "platform",
          partOf: id,
          destinationIds: order.destinationIds,
        })
      ).id,
    );
  }
  const params: PlatformParams = { hostFolders };
  return queueBackup(tx, {
    ...order,
    id,
    workspaceId: null,
    subject: platformSubject,
    reason: order.scheduleId ? "schedule" : "manual",
    after,
    params,
  });
}

/** Without an actor, the administrator asks. By default it goes to all the platform's destinations, with its schedules' folders. */
export async function requestPlatformBackup(
  platform: Platform,
  actor: Actor | undefined,
  input: unknown,
): Promise<BackupView> {
  if (actor) authorize(actor, "administer");
  const given = parse(platformBackupSchema, input);
  return platform.db.transaction(async (tx) => {
    await lockDestinations(tx, null);
    const destinationIds = given.destination_ids ?? (await destinationsOf(tx, null)).map(({ id }) => id);
    if (!given.destination_ids && destinationIds.length === 0)
      throw conflict("The platform has no backup destination yet. Add one first.");
    await checkDestinationIds(tx, null, destinationIds);
    await refusePaused(tx, given.destination_ids ?? []);
    const hostFolders = [
      ...new Set(
        (given.host_folders ?? (await schedulesOf(tx, null)).flatMap((one) => one.hostFolders)).map((one) =>
          path.resolve(one),
        ),
      ),
    ];
    await checkHostFolders(platform, hostFolders);
    return backupView(
      await readBackup(tx, (await queuePlatformBackup(tx, { destinationIds, hostFolders, by: actor })).id),
    );
  });
}

export async function recoveryState(
  { db }: Platform,
  actor: Actor,
): Promise<{ awaits_confirmation: boolean }> {
  authorize(actor, "administer");
  return { awaits_confirmation: await awaitsConfirmation(db) };
}

/** From here on this installation expires and prunes backups. */
export async function confirmRecovery(platform: Platform, actor: Actor): Promise<void> {
  if (!(await recoveryState(platform, actor)).awaits_confirmation)
    throw conflict("This installation awaits no confirmation.");
  await platform.db.transaction(async (tx) => {
    await tx.update(installation).set({ awaitsConfirmation: false });
    await appendEvent(tx, "platform.confirmed", { by: actor }, {});
  });
}
