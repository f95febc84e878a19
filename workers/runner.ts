import { EventEmitter } from "node:events";
import {
  Logger,
  run,
  type Runner,
  type Task,
  type TaskList,
  type WorkerEvents,
  type WorkerPool,
} from "graphile-worker";
import pg from "pg";
import * as z from "zod";
import { publish } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import { addJob, jobKey, runsElsewhere, type JobName } from "~/base/state/jobs";
import { hour, second, sleep } from "~/base/time";
import { eachStep, forWorkspace } from "~/features/isolation";
import { awaitPlace, poolLimits, Pools, type Place } from "~/features/machines/workers/pools";
import type { Platform } from "~/features/platform";
import { chores, crontab, jobs, placeOf } from "./tasks";

const retryMs = 1000;

interface Worker {
  db: Database;
  poolIds(): string[];
  lookForJobs(): void;
}

/** Keeps two jobs of one kind from working on one thing at once, without making either wait. */
class Turns {
  private readonly running = new Map<string, { again: boolean }>();

  constructor(private readonly worker: Worker) {}

  async take(name: JobName, id: string, work: () => Promise<void>): Promise<void> {
    const key = jobKey(name, id);
    const current = this.running.get(key);
    // The running job will do this one's work too, by running once more when it ends.
    if (current) return void (current.again = true);
    const turn = { again: true };
    this.running.set(key, turn);
    try {
      if (await runsElsewhere(this.worker.db, name, id, this.worker.poolIds())) {
        await addJob(this.worker.db, name, id, retryMs);
        return void setTimeout(() => this.worker.lookForJobs(), retryMs).unref();
      }
      while (turn.again) {
        turn.again = false;
        await work();
      }
    } finally {
      this.running.delete(key);
    }
  }
}

const stopWaitMs = 5 * second;
const payloadSchema = z.object({ id: z.string() });
const takingJobs = { part: "jobs", what: "Taking jobs from the queue" } as const;
/** While every pool is full, these still take new jobs, mark what each waits for, and put it back. */
const spareWorkers = 4;

/** Takes jobs from graphile-worker, and runs each as soon as its pool has a place for its workspace. */
export class JobRunner {
  /** The ids of the jobs in progress. */
  readonly running = new Set<string>();
  private workers: WorkerPool | undefined;
  private runner: Runner | undefined;
  private readonly connections: pg.Pool;
  private readonly pools: Pools;
  private readonly turns: Turns;

  constructor(
    private readonly platform: Platform,
    databaseUrl: string,
  ) {
    this.pools = new Pools(poolLimits(platform.config));
    this.turns = new Turns({ db: platform.db, poolIds: () => this.ids, lookForJobs: () => this.nudge() });
    this.connections = new pg.Pool({
      connectionString: databaseUrl,
      max: 8,
      // Chores run each minute, and a new connection costs more than they do.
      idleTimeoutMillis: 70 * second,
      application_name: "keelson jobs",
    });
    const note = (err: Error): void => platform.log.debug({ err }, "A job connection was lost");
    this.connections.on("error", note).on("connect", (client) => client.on("error", note));
  }

  /** The names under which it locks jobs. */
  get ids(): string[] {
    return this.workers ? [this.workers.id] : [];
  }

  /** Settles if graphile-worker gives up. */
  get ended(): Promise<void> {
    return Promise.resolve(this.runner?.promise);
  }

  async start(): Promise<void> {
    const { faults, log } = this.platform;
    const events = new EventEmitter() as WorkerEvents;
    events.on("pool:create", ({ workerPool }) => void (this.workers = workerPool));
    let retry: NodeJS.Timeout | undefined;
    events.on("worker:getJob:error", ({ error }) => {
      faults.fail(takingJobs, error);
      // Only a successful poll clears the fault, and an idle worker's next poll is an hour away.
      clearTimeout(retry);
      retry = setTimeout(() => this.nudge(), second).unref();
    });
    for (const name of ["worker:getJob:empty", "job:start"] as const)
      events.on(name, () => faults.pass(takingJobs));
    this.runner = await run({
      pgPool: this.connections,
      concurrency: this.pools.size + spareWorkers,
      events,
      logger: new Logger(
        () => (level, message) => log[String(level) === "error" ? "warn" : "debug"](message),
      ),
      noHandleSignals: true,
      // Polls are rare because each graphile worker makes its own. The heartbeat finds waiting jobs much sooner, with
      // one query.
      pollInterval: hour,
      forbiddenFlags: () => this.fullFlags(),
      taskList: this.taskList(),
      crontab,
    });
  }

  fullFlags(): string[] {
    return this.pools.fullFlags();
  }

  /** Wakes this many idle workers to look for a job. */
  nudge(count = 1): void {
    if (!this.platform.shutdown.aborted && !this.workers?._shuttingDown) this.workers?.nudge(count);
  }

  /** Jobs end soon after `platform.shutdown` aborts. One that does not is taken up again by the next worker. */
  async stop(): Promise<void> {
    await Promise.race([this.runner?.stop().catch(() => undefined), sleep(stopWaitMs)]);
  }

  private taskList(): TaskList {
    const list: TaskList = {};
    for (const name of Object.keys(jobs) as JobName[]) {
      list[name] = this.task(name, (payload) => {
        const { id } = payloadSchema.parse(payload);
        return this.turns.take(name, id, async () =>
          this.runIn(await placeOf(this.platform.db, name, id), { name, id }, (platform) =>
            jobs[name].run(platform, id),
          ),
        );
      });
    }
    for (const [name, steps] of Object.entries(chores))
      list[name] = this.task(name, () =>
        this.runIn({ pool: "chores", workspaceId: null }, { name, id: "" }, (platform) =>
          eachStep(platform, steps),
        ),
      );
    return list;
  }

  private async runIn(
    place: Place,
    job: { name: string; id: string },
    work: (platform: Platform) => Promise<void>,
  ): Promise<void> {
    const platform = forWorkspace(this.platform, place.workspaceId);
    const crowd = await this.pools.run(place, () => work(platform));
    if (!crowd) return;
    await platform.db.transaction(async (tx) => {
      await awaitPlace(tx, job, place, crowd);
      if (place.workspaceId) await publish(tx, `events:${place.workspaceId}`);
    });
  }

  private task(name: string, work: (payload: unknown) => Promise<void>): Task {
    const { db, faults } = this.platform;
    return async (payload, { job }) => {
      this.running.add(job.id);
      const item = payloadSchema.safeParse(payload).data?.id;
      const hasPassed = await faults.attempt(
        { part: "jobs", what: `The job ${name}`, item, lapses: true },
        () => work(payload),
      );
      // The reconciler adds the job again for as long as its work is undone.
      if (!hasPassed) await publish(db, "jobs").catch(() => undefined);
      this.running.delete(job.id);
    };
  }
}
