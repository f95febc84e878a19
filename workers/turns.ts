import type { Database } from "~/base/state/database";
import { addJob, jobKey, runsElsewhere, type JobName } from "~/base/state/jobs";

const retryMs = 1000;

interface Worker {
  db: Database;
  poolIds(): string[];
  lookForJobs(): void;
}

/** Keeps two jobs of one kind from working on one thing at once, without making either wait. */
export class Turns {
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
