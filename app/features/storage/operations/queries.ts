import { and, desc, eq, isNull, lt, sql } from "drizzle-orm";
import { conflict, orNotFound } from "~/base/errors";
import { isId } from "~/base/ids";
import { toPage, type Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import type { Database } from "~/base/state/database";
import { addJob } from "~/base/state/jobs";
import type { Actor } from "~/features/identity/accounts/actor";
import { whyJobWaits } from "~/features/machines/workers/pools";
import type { BasicPlatform, Platform } from "~/features/platform";
import { operationKinds, type OperationKind } from "./kinds";
import { announceOperation, isInTheWay } from "./queue";
import { operationsQuery, operationView, type OperationView, type Progress } from "./schemas";
import { authorizeDataChange, belongsTo, isVisibleTo, workspaceOf, type Scope } from "./scope";
import { operations, type Operation } from "./tables";

async function whyItWaits(db: Database, id: string): Promise<string | null> {
  const [other] = await db.execute<{ kind: OperationKind; name: string; is_own: boolean }>(sql`
    select other.kind, other.name, other.workspace_id is not distinct from operations.workspace_id as is_own
    from operations join operations as other on ${isInTheWay}
    where operations.id = ${id} and operations.cancelled_by is null
    order by other.status = 'queued', other.position limit 1`);
  if (!other) return whyJobWaits(db, "run_operation", id);
  return other.is_own
    ? `Waiting for the ${operationKinds[other.kind].title.toLowerCase()} of ${other.name} to end.`
    : "Waiting for other work on the platform's backups to end.";
}

/** Adds what a queued operation or backup is waiting for. */
export async function withWait<View extends Progress>(db: Database, view: View): Promise<View> {
  return view.status === "queued" ? { ...view, waiting_for: await whyItWaits(db, view.id) } : view;
}

/** Queries one item after another, so that a long list uses only one connection. */
export async function withWaits<View extends Progress>(db: Database, page: Page<View>): Promise<Page<View>> {
  const items: View[] = [];
  for (const view of page.items) items.push(await withWait(db, view));
  return { ...page, items };
}

export async function findOperation(db: Database, actor: Actor, id: string): Promise<Operation> {
  const mine = and(eq(operations.id, id), isVisibleTo(operations.workspaceId, actor));
  const [found] = isId(id) ? await db.select().from(operations).where(mine) : [];
  return orNotFound(found, "operation");
}

export async function getOperation({ db }: BasicPlatform, actor: Actor, id: string): Promise<OperationView> {
  return withWait(db, operationView(await findOperation(db, actor, id)));
}

/** The id of the undo that has reversed it, if any has. */
export async function undoOf(
  db: Database,
  { id }: Pick<Operation, "id">,
  workspaceId: string,
): Promise<string | null> {
  const isIt = sql`${operations.result} ->> 'undone_operation_id' = ${id}`;
  const [undo] = await db
    .select({ id: operations.id })
    .from(operations)
    .where(and(eq(operations.workspaceId, workspaceId), eq(operations.kind, "undo"), isIt));
  return undo?.id ?? null;
}

/** Newest first. */
export async function listOperations(
  { db }: BasicPlatform,
  actor: Actor,
  scope: Scope,
  query: unknown,
): Promise<Page<OperationView>> {
  const inScope = belongsTo(operations.workspaceId, workspaceOf(actor, scope));
  const { app_id: appId, backup_id: backupId, kind, limit, cursor } = parse(operationsQuery, query);
  const rows = await db
    .select()
    .from(operations)
    .where(
      and(
        inScope,
        appId ? eq(operations.appId, appId) : undefined,
        backupId ? eq(operations.backupId, backupId) : undefined,
        kind && eq(operations.kind, kind),
        cursor ? lt(operations.position, Number(cursor)) : undefined,
      ),
    )
    .orderBy(desc(operations.position))
    .limit(limit + 1);
  return withWaits(
    db,
    toPage(rows, limit, ({ position }) => position, operationView),
  );
}

export async function cancelOperation(platform: Platform, actor: Actor, id: string): Promise<OperationView> {
  authorizeDataChange(platform, actor, (await findOperation(platform.db, actor, id)).workspaceId);
  return platform.db.transaction(async (tx) => {
    const [cancelled] = await tx
      .update(operations)
      .set({ cancelledBy: actor.email })
      .where(and(eq(operations.id, id), isNull(operations.finishedAt), eq(operations.isCommitted, false)))
      .returning();
    if (!cancelled)
      throw conflict("This has ended, or has changed the data already, so it cannot be cancelled.");
    if (cancelled.status === "queued") await addJob(tx, "run_operation", id);
    await announceOperation(tx, cancelled);
    return operationView(cancelled);
  });
}
