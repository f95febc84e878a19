import { createSecureContext } from "node:tls";
import { eq } from "drizzle-orm";
import type * as z from "zod";
import { AddressGuard } from "~/adapters/outbound";
import type { EngineAccess } from "~/adapters/runtimes/fleet";
import { isOnNode } from "~/adapters/runtimes/store-ids";
import { serverOf } from "~/adapters/runtimes/swarm/connection";
import { generateKeyPair, readHostKeys, scanHostKeys } from "~/adapters/ssh";
import { conflict, invalidField, messageOf } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { updateRow } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { sealerIn } from "~/base/state/sealing";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { volumes } from "~/features/storage/volumes/tables";
import { evacuate, noteEngine, noteNodes } from "./monitor";
import { fleetFor, getNode } from "./queries";
import { engineAccessOf, sealEngine } from "./regions";
import { engineSchema, nodeChangeSchema, type NodeView } from "./schemas";
import { nodes } from "./tables";

/** Nodes are on private networks by design, and only administrators name them. */
const anyAddress = new AddressGuard(["0.0.0.0/0", "::/0"]);

export async function changeNode(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<NodeView> {
  const { db } = platform;
  const { name } = await getNode(platform, actor, id);
  const fleet = fleetFor(platform, actor);
  const { region, draining } = parse(nodeChangeSchema, input);
  await fleet.label(id, { region, isDraining: draining });
  await appendEvent(db, draining ? "node.drained" : "node.updated", { by: actor }, { name });
  await noteNodes(db, fleet);
  await evacuate(platform);
  return getNode(platform, actor, id);
}

/** A node that is down may be removed with its apps and volumes still on it. Those can then be restored elsewhere. */
export async function removeNode(platform: Platform, actor: Actor, id: string): Promise<void> {
  const { db } = platform;
  const { name, state, apps, is_home: isHome } = await getNode(platform, actor, id);
  const fleet = fleetFor(platform, actor);
  if (isHome)
    throw conflict(`Keelson itself uses the engine of ${name}, so it cannot be removed. Drain it instead.`);
  if (state !== "down") {
    if (apps.length > 0)
      throw conflict(
        `${name} still has ${apps.map((app) => app.name).join(", ")}. Drain it, and move the apps that have volumes.`,
      );
    const all = await db.select({ storeId: volumes.storeId }).from(volumes);
    if (all.some(({ storeId }) => isOnNode(storeId, { id, isHome: false })))
      throw conflict(
        `${name} still holds volumes that no app has. Attach them and move their apps, or delete them.`,
      );
  }
  await fleet.remove(id);
  await appendEvent(db, "node.removed", { by: actor }, { name });
  await noteNodes(db, fleet);
}

function tlsAccess({ address, ...given }: z.output<typeof engineSchema>): EngineAccess {
  const { ca_certificate: ca, certificate: cert, private_key: key } = given;
  const missing = (["ca_certificate", "certificate", "private_key"] as const).find((name) => !given[name]);
  if (missing)
    throw invalidField(
      missing,
      "Mutual TLS needs the authority's certificate, and the client's certificate and key.",
    );
  try {
    createSecureContext({ ca, cert, key });
  } catch (error) {
    throw invalidField(
      "private_key",
      `The certificate and the key cannot be used together (${messageOf(error)}). Paste a matching pair.`,
    );
  }
  return { address, caCertificate: ca, certificate: cert, privateKey: key };
}

/** The connection is stored even if it does not work yet, since the user must first be shown Keelson's key. */
export async function connectEngine(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<NodeView> {
  const { db, keyring, folder } = platform;
  const node = await getNode(platform, actor, id);
  const fleet = fleetFor(platform, actor);
  if (node.is_home) throw conflict(`Keelson uses the engine of ${node.name} already.`);
  const given = parse(engineSchema, input);
  const { address } = given;
  let access: EngineAccess = address.startsWith("https:") ? tlsAccess(given) : { address };
  let enginePublicKey: string | null = null;
  if (address.startsWith("ssh:")) {
    const hostKeys = given.host_keys
      ? readHostKeys(given.host_keys)
      : await scanHostKeys(anyAddress, serverOf(address)).catch((error: unknown) =>
          Promise.reject(invalidField("address", messageOf(error))),
        );
    if (hostKeys.length === 0)
      throw invalidField("host_keys", "There is no key in this. Paste the output of ssh-keyscan.");
    const [{ publicKey } = { publicKey: null }] = await db
      .select({ publicKey: nodes.enginePublicKey })
      .from(nodes)
      .where(eq(nodes.id, id));
    const keys = publicKey
      ? { publicKey, privateKey: (await engineAccessOf(db, keyring, id))?.privateKey }
      : await generateKeyPair(folder.work);
    access = { address, hostKeys, privateKey: keys.privateKey };
    enginePublicKey = keys.publicKey;
  }
  await db.transaction(async (tx) => {
    const sealedEngine = sealEngine(await sealerIn(tx, keyring), id, access);
    const engineError = "It has not been tried yet.";
    await updateRow(tx, nodes, id, { engineAddress: address, sealedEngine, enginePublicKey, engineError });
    await appendEvent(tx, "node.updated", { by: actor }, { name: node.name });
  });
  await noteEngine(db, fleet, id);
  return getNode(platform, actor, id);
}

export async function checkEngine(platform: Platform, actor: Actor, id: string): Promise<NodeView> {
  const { engine, name } = await getNode(platform, actor, id);
  if (!engine) throw conflict(`The engine of ${name} is not connected. Give its address first.`);
  await noteEngine(platform.db, fleetFor(platform, actor), id);
  return getNode(platform, actor, id);
}

export async function disconnectEngine(platform: Platform, actor: Actor, id: string): Promise<void> {
  const { name } = await getNode(platform, actor, id);
  await platform.db.transaction(async (tx) => {
    await updateRow(tx, nodes, id, {
      engineAddress: null,
      sealedEngine: null,
      enginePublicKey: null,
      engineError: null,
    });
    await appendEvent(tx, "node.updated", { by: actor }, { name });
  });
}
