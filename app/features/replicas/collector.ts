import { and, eq, sql } from "drizzle-orm";
import { readDeployment } from "../deployments/queries";
import { FloodLimit } from "../logs/flood-limit";
import { appendRuntimeLines } from "../logs/store";
import type { Platform } from "../platform";
import { maskFor } from "../variables/masking";
import { openRelease } from "./release";
import { replicas } from "./tables";

/**
 * Copies a replica's output into Postgres. The cursor moves in the transaction that stores the lines, and only from
 * where this reader found it, so no line is lost or doubled. Returns false if another reader got ahead.
 */
export async function collectOutput(
  { db, runtime, keyring }: Platform,
  id: string,
  options: { follow: boolean; signal: AbortSignal },
): Promise<boolean> {
  const [replica] = await db.select().from(replicas).where(eq(replicas.id, id));
  if (!replica) return true;
  const mask = maskFor(openRelease(keyring, await readDeployment(db, replica.deploymentId)).variables);
  const limit = new FloodLimit();
  let stored = replica.logCursor;
  let reached = stored;
  const store = (lines: ReturnType<FloodLimit["admit"]>): Promise<boolean> =>
    db.transaction(async (tx) => {
      const unmoved = and(eq(replicas.id, id), sql`${replicas.logCursor} is not distinct from ${stored}`);
      const moved = await tx
        .update(replicas)
        .set({ logCursor: reached })
        .where(unmoved)
        .returning({ id: replicas.id });
      if (moved.length > 0) await appendRuntimeLines(tx, replica, lines);
      stored = reached;
      return moved.length > 0;
    });

  for await (const batch of runtime.logs(id, { cursor: stored, ...options })) {
    reached = batch.cursor;
    const lines = limit.admit(batch.lines).map((line) => {
      const masked = mask(line.text);
      return masked === line.text ? line : { ...line, maskedText: masked };
    });
    if (lines.length > 0 && !(await store(lines))) return false;
  }
  const notice = limit.notice();
  return notice.length === 0 || store(notice);
}

/** Keeps one follower on each running replica. */
export class Collectors {
  private readonly following = new Map<string, AbortController>();

  constructor(private readonly platform: Platform) {}

  follow(ids: string[]): void {
    for (const id of ids) {
      if (this.following.has(id)) continue;
      const controller = new AbortController();
      this.following.set(id, controller);
      void collectOutput(this.platform, id, { follow: true, signal: controller.signal })
        .catch((err: unknown) =>
          this.platform.log.debug({ err, replica: id }, "A replica's log was interrupted"),
        )
        .finally(() => this.following.delete(id));
    }
  }

  stop(): void {
    for (const controller of this.following.values()) controller.abort();
  }
}
