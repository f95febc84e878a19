import { and, eq } from "drizzle-orm";
import { conflict, notFound } from "~/base/errors";
import { newId } from "~/base/ids";
import { only, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { sealerIn } from "~/base/state/sealing";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { isNeeded } from "../operations/queue";
import { eventScopeOf } from "../operations/scope";
import { blamingInput, draftDestination, tryDestination } from "./connect";
import { addUpkeepSchedules, lockDestinations } from "./defaults";
import { destinationsOf, sealSecrets } from "./repository";
import type { DestinationInput } from "./schemas";
import { destinations, type Destination } from "./tables";

const maxDestinations = 50;
const beingTried = new Set<string>();

async function checkDistinct(db: Database, draft: Destination): Promise<void> {
  const others = (await destinationsOf(db, draft.workspaceId)).filter(({ id }) => id !== draft.id);
  if (others.length >= maxDestinations)
    throw conflict(`There can be at most ${maxDestinations} destinations. Delete one first.`);
  if (others.some(({ name }) => name.toLowerCase() === draft.name.toLowerCase()))
    throw conflict(`There is a destination called "${draft.name}" already. Choose another name.`, "name");
  const twin = others.find(({ repository }) => repository === draft.repository);
  if (twin)
    throw conflict(`The destination "${twin.name}" has this repository already. Use that one.`, "repository");
}

export function blankDestination(workspaceId: string | null): Destination {
  const unset = {
    repository: null,
    caCertificate: null,
    sshPublicKey: null,
    repositoryId: null,
    checkedAt: null,
    checkError: null,
    damagedAt: null,
    pausedAt: null,
    createdBy: null,
  };
  return {
    ...unset,
    id: newId("dest"),
    workspaceId,
    name: "",
    sealedSecrets: "",
    hostKeys: [],
    isOffMachine: false,
    checks: 0,
    createdAt: new Date(),
  };
}

/** Returns the repository's id. Two that made the repository at once would overwrite each other's keys. */
export async function tryAlone(
  platform: Platform,
  destination: Destination,
  mayCreate: boolean,
): Promise<string> {
  const { id } = destination;
  const inUse = conflict("A test or a backup is using this destination. Try again when it has ended.");
  if (beingTried.has(id)) throw inUse;
  beingTried.add(id);
  try {
    if (mayCreate && (await platform.db.$count(destinations, and(eq(destinations.id, id), isNeeded(id)))) > 0)
      throw inUse;
    return await blamingInput(tryDestination(platform, destination, mayCreate));
  } finally {
    beingTried.delete(id);
  }
}

/** A test takes a while, in which the destination may be checked, get its repository, or go. */
async function writeSettings(tx: Database, row: Destination): Promise<Destination> {
  const [now] = await tx.select().from(destinations).where(eq(destinations.id, row.id)).for("no key update");
  if (!now) throw notFound("destination");
  const { checkedAt, checkError, checks, damagedAt, pausedAt } = now;
  const repositoryId = now.repositoryId ?? row.repositoryId;
  const kept = { checkedAt, checkError, checks, damagedAt, pausedAt, repositoryId };
  return only(
    await tx
      .update(destinations)
      .set({ ...row, ...kept })
      .where(eq(destinations.id, row.id))
      .returning(),
  );
}

/** Tests the settings, and saves them only if that passes. Without an actor, the operator asks. */
export async function saveDestination(
  platform: Platform,
  before: Destination,
  input: DestinationInput,
  by?: Actor,
): Promise<Destination> {
  const { draft, secrets, hasNewKey } = await blamingInput(
    draftDestination(platform, before, input, by?.isAdmin ?? true),
  );
  await checkDistinct(platform.db, draft);
  // A key that was just made is not at the server yet.
  const repositoryId = hasNewKey
    ? before.repositoryId
    : await tryAlone(platform, draft, !before.repositoryId);
  if (before.repositoryId && repositoryId !== before.repositoryId)
    throw conflict(
      "That is another repository, which lacks this destination's backups. Add it as a new destination.",
      "repository",
    );
  return platform.db.transaction(async (tx) => {
    await lockDestinations(tx, draft.workspaceId);
    await checkDistinct(tx, draft);
    const row = {
      ...draft,
      repositoryId,
      createdBy: draft.repository === before.repository ? before.createdBy : (by?.userId ?? null),
      sealedSecrets: sealSecrets(await sealerIn(tx, platform.keyring), draft.id, secrets),
    };
    const saved = before.sealedSecrets
      ? await writeSettings(tx, row)
      : only(await tx.insert(destinations).values(row).returning());
    if (!before.sealedSecrets) await addUpkeepSchedules(tx, saved);
    await appendEvent(tx, "destination.saved", eventScopeOf(saved, by), { name: saved.name });
    return saved;
  });
}
