import { eq, inArray, sql } from "drizzle-orm";
import type { Fault } from "~/base/faults";
import { newId } from "~/base/ids";
import type { Database } from "~/base/state/database";
import { identify, isAlive, processTableId } from "~/base/system/processes";
import { second } from "~/base/time";
import { workers } from "./tables";

export const heartbeatMs = 5 * second;
const silenceSeconds = 20;

const isHeard = sql<boolean>`${workers.seenAt} > now() - make_interval(secs => ${silenceSeconds})`;

export async function hasLiveWorker(db: Database): Promise<boolean> {
  return (await db.$count(workers, isHeard)) > 0;
}

/** What the living workers last reported to be failing, oldest first. */
export async function reportedFaults(db: Database): Promise<Fault[]> {
  const rows = await db.select({ faults: workers.faults }).from(workers).where(isHeard);
  return rows.flatMap(({ faults }) => faults).sort((one, other) => one.since.localeCompare(other.since));
}

export async function someWorkerLacksKey(db: Database, keyId: string): Promise<boolean> {
  return (await db.$count(workers, sql`${isHeard} and not ${keyId} = any(${workers.keyIds})`)) > 0;
}

/** A worker's membership among the workers. It writes its own heartbeat, and unlocks the jobs of workers that have died. */
export class Membership {
  private readonly id = newId("worker");
  private readonly processTable = processTableId();
  private connectedSince: number | undefined;
  private othersHoldJobs = true;

  constructor(
    private readonly db: Database,
    private readonly poolIds: string[],
    private readonly keyIds: string[],
  ) {}

  /** Returns whether this worker leads, which the oldest living one does. */
  async beat(faults: Fault[]): Promise<boolean> {
    try {
      const { id, poolIds, processTable, keyIds } = this;
      await this.db
        .insert(workers)
        .values({ id, poolIds, processTable, keyIds, faults, process: identify(process.pid) })
        .onConflictDoUpdate({ target: workers.id, set: { seenAt: sql`now()`, faults } });
      this.connectedSince ??= Date.now();
      return (await this.removeDeadWorkers(Date.now() - this.connectedSince)) === id;
    } catch (error) {
      this.connectedSince = undefined;
      throw error;
    }
  }

  async leave(): Promise<void> {
    await this.db.delete(workers).where(eq(workers.id, this.id));
    await this.unlockOrphanedJobs(this.poolIds);
  }

  /** The jobs that are locked under this worker's name, and the number of waiting jobs that have none of these flags. */
  async jobs(fullFlags: string[]): Promise<{ lockedIds: string[]; waiting: number }> {
    const jobs = await this.db.execute<{ id: string; pool: string | null }>(sql`
      select id::text, locked_by as pool from graphile_worker.jobs
      where locked_by is not null or (run_at <= now() and attempts < max_attempts
        and (flags ?| array(select json_array_elements_text(${JSON.stringify(fullFlags)}::text::json))) is not true)`);
    const locked = jobs.filter(({ pool }) => pool !== null);
    const lockedIds = locked.filter(({ pool }) => this.poolIds.includes(pool ?? "")).map(({ id }) => id);
    this.othersHoldJobs = locked.length > lockedIds.length;
    return { lockedIds, waiting: jobs.length - locked.length };
  }

  /** Returns the leader's id. */
  private async removeDeadWorkers(connectedMs: number): Promise<string | undefined> {
    const { id, poolIds, processTable, process } = workers;
    const all = await this.db
      .select({ id, poolIds, processTable, process, isHeard })
      .from(workers)
      .orderBy(workers.startedAt, id);
    // After an outage of Postgres everyone looks silent, so the others get time to report.
    const trustsSilence = connectedMs >= silenceSeconds * second;
    const dead = all.filter(
      (worker) =>
        (worker.processTable === this.processTable && !isAlive(worker.process)) ||
        (trustsSilence && !worker.isHeard),
    );
    const deadIds = dead.map((worker) => worker.id);
    if (dead.length > 0) await this.db.delete(workers).where(inArray(id, deadIds));
    if (dead.length > 0 || this.othersHoldJobs)
      await this.unlockOrphanedJobs(dead.flatMap((worker) => worker.poolIds));
    return all.find((worker) => worker.isHeard && !dead.includes(worker))?.id;
  }

  // A job that is locked by an unknown worker gets a moment, since a new worker may take one just before its first
  // heartbeat.
  private async unlockOrphanedJobs(deadPools: string[]): Promise<void> {
    await this.db.execute(sql`
      select graphile_worker.force_unlock_workers(array_agg(distinct locked_by))
      from graphile_worker.jobs
      where locked_by is not null and (
        ${inArray(sql`locked_by`, deadPools)}
        or (locked_at < now() - make_interval(secs => ${silenceSeconds})
          and not exists (select from ${workers} where locked_by = any(${workers.poolIds}))))
      having count(*) > 0`);
  }
}
