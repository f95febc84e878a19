import { EventEmitter } from "node:events";
import { Logger, run, type Runner, type TaskList, type WorkerEvents, type WorkerPool } from "graphile-worker";
import pg from "pg";
import { minute, second, sleep } from "~/base/time";
import type { Platform } from "~/features/platform";
import { crontab, poolSizes, tasks, type PoolName } from "./tasks";

const stopWaitMs = 5 * second;

/** The graphile-worker pools of this process. */
export class Pools {
  /** The ids of the jobs in progress. */
  readonly running = new Set<string>();
  private readonly pools: WorkerPool[] = [];
  private readonly runners: Runner[] = [];
  private readonly connections: pg.Pool;

  constructor(
    private readonly platform: Platform,
    databaseUrl: string,
  ) {
    // Each pool keeps one connection for listening, and they share the rest.
    this.connections = new pg.Pool({
      connectionString: databaseUrl,
      max: 5,
      application_name: "keelson jobs",
    });
    const note = (err: Error): void => platform.log.debug({ err }, "A job connection was lost");
    this.connections.on("error", note).on("connect", (client) => client.on("error", note));
  }

  get ids(): string[] {
    return this.pools.map((pool) => pool.id);
  }

  /** Settles if a pool gives up. */
  get ended(): Promise<void> {
    return Promise.race(this.runners.map((runner) => runner.promise));
  }

  async start(): Promise<void> {
    const logger = new Logger(
      () => (level, message) => this.platform.log[String(level) === "error" ? "warn" : "debug"](message),
    );
    for (const [name, concurrency] of Object.entries(poolSizes(this.platform.config))) {
      const events = new EventEmitter() as WorkerEvents;
      events.on("pool:create", ({ workerPool }) => this.pools.push(workerPool));
      // A job's queue is unlocked a moment after it ends, and nothing announces the job that waits behind it.
      events.on("job:complete", ({ worker }) => {
        for (const ms of [10, 100]) setTimeout(() => this.nudge([worker.workerPool]), ms).unref();
      });
      const options = {
        pgPool: this.connections,
        concurrency,
        events,
        logger,
        noHandleSignals: true,
        pollInterval: minute,
      };
      this.runners.push(
        await run({
          ...options,
          taskList: this.taskList(name as PoolName),
          crontab: name === "upkeep" ? crontab : "\n",
        }),
      );
    }
  }

  /** Has one idle worker of each pool look for a job. */
  nudge(pools: WorkerPool[] = this.pools): void {
    if (!this.platform.shutdown.aborted) for (const pool of pools) if (!pool._shuttingDown) pool.nudge(1);
  }

  /** Jobs end soon after `platform.shutdown` aborts. One that does not is taken up again by the next worker. */
  async stop(): Promise<void> {
    await Promise.race([Promise.allSettled(this.runners.map((runner) => runner.stop())), sleep(stopWaitMs)]);
  }

  private taskList(pool: PoolName): TaskList {
    const list: TaskList = {};
    for (const [name, task] of Object.entries(tasks)) {
      if (task.pool !== pool) continue;
      list[name] = async (payload, helpers) => {
        this.running.add(helpers.job.id);
        try {
          await task.run(this.platform, payload, helpers);
        } catch (err) {
          // The reconciler adds the job again for as long as its work is undone.
          if (!this.platform.shutdown.aborted)
            this.platform.log.warn({ err, job: name, payload }, "A job failed");
        } finally {
          this.running.delete(helpers.job.id);
        }
      };
    }
    return list;
  }
}
