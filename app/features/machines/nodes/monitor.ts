import { and, eq, inArray, isNotNull, notInArray, sql } from "drizzle-orm";
import type { Fleet, MachineLoad } from "~/adapters/runtimes/fleet";
import { isOnNode } from "~/adapters/runtimes/store-ids";
import { messageOf } from "~/base/errors";
import { repeat } from "~/base/repeat";
import { publish } from "~/base/state/bus";
import { updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { addJob } from "~/base/state/jobs";
import { day, fromNow, hour, minute, second, withDeadline } from "~/base/time";
import { lockApp } from "~/features/apps/apps/access";
import { deployments, isActiveRow } from "~/features/deploy/deployments/tables";
import { instances } from "~/features/deploy/instances/tables";
import { eachItem } from "~/features/isolation";
import type { Platform } from "~/features/platform";
import { spareStores } from "~/features/storage/operations/tables";
import { allNodes, isUp, takesApps } from "./regions";
import { nodes, type Node } from "./tables";

/** Copies the manager's view into Postgres, where pages and placement read it. */
export async function noteNodes(db: Database, fleet: Fleet): Promise<void> {
  const [members, reservations] = await Promise.all([fleet.nodes(), fleet.reservations()]);
  await db.transaction(async (tx) => {
    const known = await tx.select().from(nodes).orderBy(nodes.id).for("update");
    for (const member of members) {
      const before = known.find(({ id }) => id === member.id);
      const { cpus: reservedCpus = 0, memoryBytes: reservedMemoryBytes = 0 } =
        reservations.get(member.id) ?? {};
      const row = {
        ...member,
        reservedCpus,
        reservedMemoryBytes,
        seenAt: (member.isDown && before?.seenAt) || new Date(),
      };
      await tx.insert(nodes).values(row).onConflictDoUpdate({ target: nodes.id, set: row });
      if (!before || before.isDown === member.isDown) continue;
      await appendEvent(tx, member.isDown ? "node.lost" : "node.returned", {}, { name: member.name });
      if (!member.isDown) await keepStoresOfReturnedNode(tx, member.id);
      await publish(tx, "replicas");
    }
    await tx.delete(nodes).where(
      notInArray(
        nodes.id,
        members.map(({ id }) => id),
      ),
    );
  });
}

/** Swarm's own drain would cut requests off. Here a replica keeps serving until its successor on another node is ready. */
export async function evacuate(platform: Platform): Promise<void> {
  const { db } = platform;
  const all = await allNodes(db);
  const draining = all.filter(({ isDraining }) => isDraining).map(({ id }) => id);
  await db
    .update(instances)
    .set({ isLeaving: false, unhealthy: false })
    .where(
      and(
        eq(instances.isLeaving, true),
        eq(instances.state, "ready"),
        notInArray(instances.nodeId, draining),
      ),
    );
  const canLeave = and(
    eq(instances.state, "ready"),
    eq(instances.isLeaving, false),
    inArray(instances.nodeId, draining),
    sql`${instances.volumeIds} = '{}' and not exists (select from providers where providers.app_id = instances.app_id)`,
  );
  const leaving = await db
    .selectDistinct({ id: instances.appId, workspaceId: instances.workspaceId })
    .from(instances)
    .where(canLeave);
  await eachItem(platform, "Moving an app off a node", leaving, (scoped, { id: appId }) =>
    scoped.db.transaction(async (tx) => {
      const app = await lockApp(tx, appId);
      if (!app || !all.some((node) => takesApps(node) && (app.region ?? node.region) === node.region)) return;
      await tx
        .update(instances)
        .set({ isLeaving: true, unhealthy: true })
        .where(and(canLeave, eq(instances.appId, appId)));
      await addJob(tx, "heal_app", appId);
    }),
  );
}

/** Notes whether the node's engine can be used, and returns why not. */
export async function noteEngine(db: Database, fleet: Fleet, id: string): Promise<string | null> {
  const engineError = await fleet.checkEngine(id).then(() => null, messageOf);
  await updateRow(db, nodes, id, { engineError });
  return engineError;
}

async function measure(
  { db, log }: Platform,
  fleet: Fleet,
  node: Node,
  readings: Map<string, MachineLoad>,
  parent: AbortSignal,
): Promise<void> {
  const isReachable =
    isUp(node) && (node.isHome || (node.engineAddress && !(await noteEngine(db, fleet, node.id))));
  const limit = { ms: 5 * minute, reason: new Error("It took too long."), parent };
  const attempt = <T>(work: (signal: AbortSignal) => Promise<T>): Promise<T | void> =>
    withDeadline(limit, work).catch((err: unknown) =>
      log.debug({ err, node: node.name }, "A node could not be examined"),
    );
  const now = isReachable ? await attempt((signal) => fleet.measure(node.id, signal)) : undefined;
  const hasOpenPorts = isUp(node) ? await attempt((signal) => fleet.hasOpenPorts(node.id, signal)) : null;
  const before = readings.get(node.id);
  if (now) readings.set(node.id, now);
  const ticks = now && before ? now.allTicks - before.allTicks : 0;
  const cpuPercent = now && before && ticks > 0 ? (100 * (now.busyTicks - before.busyTicks)) / ticks : null;
  await updateRow(db, nodes, node.id, {
    cpuPercent,
    memoryPercent: now?.memoryPercent ?? null,
    hasOpenPorts: hasOpenPorts ?? null,
  });
}

/** The leader's part on a swarm. */
export async function watchNodes(platform: Platform, signal: AbortSignal): Promise<void> {
  const {
    db,
    faults,
    log,
    runtime: { fleet },
  } = platform;
  if (!fleet) return;
  const readings = new Map<string, MachineLoad>();
  await Promise.all([
    repeat({ name: "Watching the nodes", everyMs: 5 * second, log, faults, signal }, async () => {
      await noteNodes(db, fleet);
      await evacuate(platform);
    }),
    repeat({ name: "Measuring the nodes", everyMs: minute, log, faults, signal }, async () => {
      await Promise.all((await allNodes(db)).map((node) => measure(platform, fleet, node, readings, signal)));
    }),
    repeat({ name: "Tidying the registry", everyMs: 6 * hour, log, faults, signal }, async () => {
      if ((await db.$count(deployments, isActiveRow)) === 0) await fleet.tidy(signal);
    }),
  ]);
}

export const returnGraceMs = 7 * day;

/**
 * Keeps the node's spare stores for longer. They may hold the only copy of what an app wrote after the backup from
 * which it was restored elsewhere.
 */
export async function keepStoresOfReturnedNode(tx: Database, nodeId: string): Promise<void> {
  const kept = await tx
    .select({ id: spareStores.id })
    .from(spareStores)
    .where(isNotNull(spareStores.expiresAt));
  const there = kept.map(({ id }) => id).filter((id) => isOnNode(id, { id: nodeId, isHome: false }));
  await tx
    .update(spareStores)
    .set({ expiresAt: fromNow(returnGraceMs) })
    .where(and(inArray(spareStores.id, there), isNotNull(spareStores.expiresAt)));
}
