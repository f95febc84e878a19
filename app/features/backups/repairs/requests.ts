import { and, arrayOverlaps, desc, eq, inArray } from "drizzle-orm";
import { conflict } from "~/base/errors";
import { body, flag } from "~/base/input/fields";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import {
  change,
  checkPlan,
  digestField,
  planOf,
  type ChangePlan,
} from "~/features/control/change-plans/plan";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { lockDestinations } from "~/features/storage/destinations/defaults";
import { refusePaused } from "~/features/storage/destinations/pause";
import { findDestination } from "~/features/storage/destinations/repository";
import type { Destination } from "~/features/storage/destinations/tables";
import { queueOperation } from "~/features/storage/operations/queue";
import { operationView, type NamedBackup, type OperationView } from "~/features/storage/operations/schemas";
import { authorizeDataChange } from "~/features/storage/operations/scope";
import { isOpen, operations, type Operation } from "~/features/storage/operations/tables";
import { backups } from "../backups/tables";
import { awaitsConfirmation, unconfirmed } from "../retention/prune";
import { copiesAt, lacksRepository } from "../safety/check";
import { readBackupFacts } from "../safety/facts";
import { isWhole } from "../safety/safety";

export const repairChoicesSchema = body({
  new_repository: flag
    .default(false)
    .describe(
      "For the built-in destination: set its restic repository aside with all its backups, and create an empty one.",
    ),
});
export const repairSchema = repairChoicesSchema.extend({ plan: digestField });

export interface RepairParams {
  destinationId: string;
  /** The backups whose copies the plan listed. No other is removed. */
  removableIds: string[];
  /** The plan said that a new repository is created: on request, or because the old one is missing. */
  replaces: "on_request" | "if_missing" | null;
}

/** The lock that a repair holds throughout. It frees the destination's own lock, so that its fresh backups can run. */
export function repairOf(destinationId: string): string {
  return `repair of ${destinationId}`;
}

export type Upkeep = Pick<Operation, "id" | "kind">;

/** The repair under way, or else a check, whose result may change what a repair has to do. */
export async function upkeepUnderWay(db: Database, destinationId: string): Promise<Upkeep | undefined> {
  const [first] = await db
    .select({ id: operations.id, kind: operations.kind })
    .from(operations)
    .where(
      and(
        isOpen,
        inArray(operations.kind, ["repair", "check"]),
        arrayOverlaps(operations.takes, [destinationId, repairOf(destinationId)]),
      ),
    )
    .orderBy(desc(operations.kind));
  return first;
}

/** Newest first. */
export async function nameBackups(
  db: Database,
  destinationId: string,
  ids: string[],
): Promise<NamedBackup[]> {
  const rows = await db
    .select({ id: backups.id, name: operations.name })
    .from(backups)
    .innerJoin(operations, eq(operations.id, backups.id))
    .where(inArray(backups.id, ids));
  const names = new Map(rows.map(({ id, name }) => [id, name]));
  return (await readBackupFacts(db, inArray(backups.id, ids)))
    .sort((one, other) => other.takenAt - one.takenAt)
    .map(({ id, takenAt, copies }) => ({
      backup_id: id,
      name: names.get(id) ?? "",
      taken_at: new Date(takenAt).toISOString(),
      is_elsewhere: copies.some(
        (copy) => copy.destinationId !== destinationId && isWhole(copy) && !copy.damage,
      ),
    }));
}

function replacementOf(destination: Destination, isAskedFor: boolean): RepairParams["replaces"] {
  return lacksRepository(destination) ? "if_missing" : isAskedFor ? "on_request" : null;
}

async function planRepair(
  db: Database,
  destination: Destination,
  replaces: RepairParams["replaces"],
): Promise<ChangePlan> {
  const { id, damagedAt, repository } = destination;
  if (!damagedAt) throw conflict("No damage is known at this destination. Run a check to look for any.");
  if (replaces === "on_request" && repository !== null)
    throw conflict(
      "Only the built-in destination's repository can be replaced. Add a new destination instead.",
      "new_repository",
    );
  const underWay = await upkeepUnderWay(db, id);
  if (underWay) throw conflict(`A ${underWay.kind} of this destination is under way. Wait for it to end.`);
  if (await awaitsConfirmation(db)) throw conflict(unconfirmed);
  await refusePaused(db, [id]);

  const atRisk = (await copiesAt(db, id)).filter(({ damage }) => replaces !== null || damage === "found");
  const ids = atRisk.map(({ backupId }) => backupId);
  const named = await nameBackups(db, id, ids);
  const changes = named.map(({ backup_id, name, taken_at, is_elsewhere }) =>
    change("delete", backup_id, `backup of ${name}, taken ${taken_at.slice(0, 19).replace("T", " ")} UTC`, {
      details: [
        is_elsewhere
          ? "Another destination has a sound copy, which stays."
          : "It has no sound copy elsewhere.",
      ],
    }),
  );
  const ending =
    "It then takes a fresh backup of all that is still backed up here, and proves it by restoring it.";
  if (replaces) {
    const details = [
      replaces === "if_missing"
        ? "The old one is gone or cannot be opened. If its disk is only not mounted, go back, mount it and run a check: that loses nothing."
        : "The old one is moved into a folder of its own, where it stays until an administrator deletes it.",
    ];
    return planOf(
      { id, replaces },
      [change("create", id, "new repository", { details }), ...changes],
      [ending],
    );
  }
  return planOf({ id, replaces }, changes, [
    changes.length > 0
      ? "The repair first saves what it can, and removes one of these only if it still cannot be read whole. If you need files from one, download them first."
      : "No backup is known to be affected, so none is removed.",
    ending,
  ]);
}

export async function previewRepair(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<ChangePlan> {
  const destination = await findDestination(platform.db, actor, id);
  authorizeDataChange(platform, actor, destination.workspaceId);
  const replaces = replacementOf(destination, parse(repairChoicesSchema, input).new_repository);
  return planRepair(platform.db, destination, replaces);
}

export function requestRepair(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<OperationView> {
  return platform.db.transaction(async (tx) => {
    const destination = await findDestination(tx, actor, id);
    const { workspaceId, name } = destination;
    authorizeDataChange(platform, actor, workspaceId);
    const { new_repository: isAskedFor, plan: digest } = parse(repairSchema, input);
    const replaces = replacementOf(destination, isAskedFor);
    await lockDestinations(tx, workspaceId);
    const plan = await planRepair(tx, destination, replaces);
    checkPlan(digest, plan);
    const removableIds = plan.changes.flatMap((one) => (one.action === "delete" ? one.id : []));
    const params: RepairParams = { destinationId: id, removableIds, replaces };
    const takes = [id, repairOf(id)];
    return operationView(
      await queueOperation(tx, { workspaceId, name, kind: "repair", params, takes, createdBy: actor.userId }),
    );
  });
}
