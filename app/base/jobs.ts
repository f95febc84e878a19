import { sql, type SQL } from "drizzle-orm";
import type { Database } from "./database";

/**
 * Jobs that bring one thing to its desired state. Each takes only that thing's id and reads the rest,
 * so it can run twice and in any order. One that fails is added again by the reconciler.
 */
export type JobName =
  "build_app" | "release_app" | "heal_app" | "prune_app" | "remove_app" | "retire_replica";

function keyOf(name: JobName, id: string): string {
  return `${name}:${id}`;
}

// The key merges waiting jobs; the queue of the same name keeps two from running at once.
function addJobCall(name: JobName, id: string): SQL {
  const key = keyOf(name, id);
  return sql`graphile_worker.add_job(${name}, json_build_object('id', ${id}::text),
    queue_name => ${key}, job_key => ${key}, max_attempts => 1)`;
}

/** Call it in the transaction that changes the desired state. */
export async function addJob(tx: Database, name: JobName, id: string): Promise<void> {
  await tx.execute(sql`select 1 from ${addJobCall(name, id)}`);
}

function activeJobs(name: JobName, id: string): SQL {
  return sql`select 1 from graphile_worker.jobs
    where queue_name = ${keyOf(name, id)} and (locked_at is not null or attempts < max_attempts)`;
}

export async function hasActiveJob(db: Database, name: JobName, id: string): Promise<boolean> {
  return (await db.execute(activeJobs(name, id))).length > 0;
}

/** Adds the job unless one is waiting or running. */
export async function ensureJob(db: Database, name: JobName, id: string): Promise<void> {
  await db.execute(sql`select (${addJobCall(name, id)}).id where not exists (${activeJobs(name, id)})`);
}

/** Clears what graphile-worker keeps for ever: jobs whose worker died, and a queue for each id. */
export async function removeSpentJobs(db: Database): Promise<void> {
  await db.execute(sql`select graphile_worker.complete_jobs(array(
    select id from graphile_worker.jobs where locked_at is null and attempts >= max_attempts))`);
  await db.transaction(async (tx) => {
    // Without the lock, a queue could go between `add_job` finding it and its job being committed.
    await tx.execute(sql`lock table graphile_worker._private_job_queues in exclusive mode nowait`);
    await tx.execute(sql`delete from graphile_worker._private_job_queues as queue where locked_at is null
      and not exists (select from graphile_worker._private_jobs where job_queue_id = queue.id)`);
  });
}
