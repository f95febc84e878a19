// Uploads to volumes and imports into databases. The data is stored in full first, and an operation then swaps it in.
import { surveyStores, unpackInto, writeInto, type StoreContext } from "~/adapters/stores";
import { conflict, failure, UserError } from "~/base/errors";
import { newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { limitedTo, limitedUnpacked, peeked } from "~/base/system/streams";
import { formatBytes, mebibyte } from "~/base/text";
import { authorizeAppChange } from "~/features/apps/apps/access";
import type { ChangePlan } from "~/features/control/change-plans/plan";
import type { Actor } from "~/features/identity/accounts/actor";
import { diskLeft, requireRoom } from "~/features/identity/plans/metering";
import type { Platform } from "~/features/platform";
import { findDatabase, readDatabase, serverOf } from "~/features/storage/databases/store";
import type { UserDatabase } from "~/features/storage/databases/tables";
import { asInvalidInput } from "~/features/storage/destinations/connect";
import { duringTransfer, queueOperation } from "~/features/storage/operations/queue";
import type { Work } from "~/features/storage/operations/run";
import { operationView, type OperationView } from "~/features/storage/operations/schemas";
import { discardIfSpare, temporaryStore } from "~/features/storage/operations/spare-stores";
import { findVolume } from "~/features/storage/volumes/store";
import type { Volume } from "~/features/storage/volumes/tables";
import { confirm, previewPlan, takenBy, type Confirmation, type Intent } from "./changes";
import { loadDump } from "./fetch";
import { finishReplacement, replaceData, settleReplacement, type ReplaceNotes, type Swap } from "./replace";
import { uploadQuery } from "./schemas";

type Bytes = AsyncIterable<Uint8Array>;
type UploadParams = Swap & { confirmation?: Confirmation };

const uploadedDump = "upload";
const kinds = {
  volume: { operation: "fill", find: findVolume, store: unpackInto },
  database: {
    operation: "import",
    find: findDatabase,
    store: (context: StoreContext, storeId: string, bytes: Bytes) =>
      writeInto(context, storeId, uploadedDump, bytes),
  },
} as const;

/** How large an upload may be once unpacked. What it replaces makes room for it. */
async function roomFor(
  { db, config }: Platform,
  workspaceId: string,
  replacedBytes: number,
): Promise<{ maxBytes: number; tooLarge: () => UserError }> {
  const maxMb = config.KEELSON_MAX_UPLOAD_MB;
  const plan = await diskLeft(db, workspaceId);
  const maxBytes = Math.min(maxMb * mebibyte, (plan?.bytes ?? Infinity) + replacedBytes);
  const tooLarge = (): UserError =>
    plan && maxBytes < maxMb * mebibyte
      ? new UserError(
          "quota_exceeded",
          `The file holds more than the ${formatBytes(maxBytes)} that there is room for. ${plan.terms} Free some space, or ask for a larger plan at /plans.`,
        )
      : new UserError(
          "too_large",
          `The file is larger than ${maxMb} MiB, packed or unpacked, which is the limit. The administrator can raise KEELSON_MAX_UPLOAD_MB.`,
        );
  return { maxBytes, tooLarge };
}

/** An imported dump becomes the database `app`, and the server has no other afterwards. */
function intentOfUpload({ workspaceId }: Actor, kind: Swap["kind"], id: string): Intent {
  return { workspaceId, targets: [{ kind, id, others: [] }] };
}

export async function findUploadTarget(
  platform: Platform,
  actor: Actor,
  kind: Swap["kind"],
  id: string,
): Promise<Volume | UserDatabase> {
  const target = await kinds[kind].find(platform.db, actor, id);
  authorizeAppChange(platform, actor);
  if (target.isDeleting) throw conflict(`This ${kind} is being deleted. Cancel that first.`);
  return target;
}

export async function previewUpload(
  platform: Platform,
  actor: Actor,
  kind: Swap["kind"],
  id: string,
): Promise<ChangePlan> {
  await findUploadTarget(platform, actor, kind, id);
  return previewPlan(platform, actor, "upload", intentOfUpload(actor, kind, id));
}

/** A tar archive for a volume, or a dump for a database. It replaces what is there. */
export async function uploadData(
  platform: Platform,
  actor: Actor,
  kind: Swap["kind"],
  id: string,
  bytes: Bytes,
  query: unknown,
): Promise<OperationView> {
  const { db, config, runtime, shutdown } = platform;
  const { workspaceId } = actor;
  const { name, storeId: liveStoreId, sizeBytes } = await findUploadTarget(platform, actor, kind, id);
  const intent = intentOfUpload(actor, kind, id);
  // Confirm before reading the file. Things can change while it arrives, and the operation checks for that.
  const confirmation = await confirm(platform, intent, parse(uploadQuery, query).plan, () =>
    previewUpload(platform, actor, kind, id),
  );
  await requireRoom(db, workspaceId);
  const { maxBytes, tooLarge } = await roomFor(platform, workspaceId, sizeBytes ?? 0);
  const { first, content } = await peeked(
    limitedUnpacked(maxBytes, limitedTo(config.KEELSON_MAX_UPLOAD_MB, bytes, tooLarge), tooLarge),
  );
  if (!first)
    throw new UserError(
      "validation_failed",
      "The file is empty, or none was sent. Send its bytes as the request's body.",
    );
  const storeId = await temporaryStore(db, { beside: liveStoreId });
  try {
    const context = { tasks: runtime.tasks, owner: newId("upload"), signal: shutdown };
    await duringTransfer(actor, () => asInvalidInput(kinds[kind].store(context, storeId, content)));
    // Folders and small files take more room on a disk than in an archive.
    if (kind === "volume" && ((await surveyStores(context, [storeId])).get(storeId)?.bytes ?? 0) > maxBytes)
      throw tooLarge();
    const params: UploadParams = { kind, id, storeId, confirmation };
    const takes = takenBy(confirmation, intent.targets);
    return operationView(
      await db.transaction((tx) =>
        queueOperation(tx, {
          workspaceId,
          name,
          kind: kinds[kind].operation,
          params,
          takes,
          createdBy: actor.userId,
        }),
      ),
    );
  } catch (error) {
    await discardIfSpare(db, storeId);
    throw error;
  }
}

export const uploadWork: Work<UploadParams, ReplaceNotes> = {
  async run(run) {
    if (run.operation.isCommitted) return finishReplacement(run);
    const { platform } = run;
    const { confirmation, ...upload } = run.params;
    if (upload.kind === "volume") return replaceData(run, { swaps: [upload], confirmation });
    const database = await readDatabase(platform.db, run.operation.workspaceId, upload.id);
    if (!database) throw failure("The database was deleted meanwhile.");
    const { storeId, holds } = await loadDump(run, serverOf(platform.keyring, database), upload.storeId, {
      name: database.name,
      file: uploadedDump,
    });
    if (holds.startsWith("0 "))
      throw failure(
        `The dump gave ${holds}, so the database was left as it is. Check that it is the right file.`,
      );
    return replaceData(run, {
      swaps: [{ ...upload, storeId, others: [] }],
      confirmation,
      also: () => Promise.resolve({ holds }),
    });
  },
  cleanUp: settleReplacement,
  onEnd: (tx, { params }) => discardIfSpare(tx, params.storeId),
};
