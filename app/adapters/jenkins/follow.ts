import { failure } from "~/base/errors";
import { LineSplitter } from "~/base/system/lines";
import { minute, second, sleep } from "~/base/time";
import { Outage } from "./connection";
import type { JenkinsJob, RunRef, RunState } from "./job";

const usualPace = {
  pollMs: second,
  /** A pipeline survives a restart of Jenkins, so Keelson waits for Jenkins to come back. */
  outageMs: 3 * minute,
  /** After a run leaves the queue, it takes a moment to appear among the job's builds. */
  missingPolls: 3,
};

// Markup that Jenkins keeps in a log for its own pages.
// eslint-disable-next-line no-control-regex -- it is hidden between terminal escapes
const consoleNotes = /\x1b\[8mha:[^\x1b]*\x1b\[0m/g;

export interface Progress extends RunRef {
  logOffset: number;
}

export interface Follower {
  /** A line of the build's own log. */
  write(line: string): void;
  announce(line: string): void;
  /** Saves the position, so that resuming from it repeats no log line written before. */
  save(progress: Progress): Promise<void>;
  signal: AbortSignal;
}

/** Follows one run from the queue to its end. */
export class RunWatch {
  private readonly lines = new LineSplitter();
  /** Bytes written since the saved offset, so that the log is not written twice after an interrupted response. */
  private bytesWritten = 0;
  private said: string | undefined;
  private misses = 0;

  constructor(
    private readonly job: JenkinsJob,
    private progress: Progress,
    private readonly follower: Follower,
    private readonly pace: typeof usualPace = usualPace,
  ) {}

  /** Resolves once the build has succeeded and all its log is written. */
  async follow(): Promise<void> {
    const { signal } = this.follower;
    let heardAt = Date.now();
    for (;;) {
      try {
        if (await this.poll()) return;
        heardAt = Date.now();
      } catch (error) {
        if (!(error instanceof Outage) || Date.now() - heardAt > this.pace.outageMs) throw error;
        this.say("outage", `${error.message} Keelson waits for it`);
      }
      await sleep(this.pace.pollMs, signal);
      signal.throwIfAborted();
    }
  }

  private async poll(): Promise<boolean> {
    const state = await this.job.locate(this.progress);
    this.misses = state.is === "gone" ? this.misses + 1 : 0;
    switch (state.is) {
      case "cancelled":
        throw failure("The build was cancelled in Jenkins's queue. Deploy again to start another.");
      case "gone":
        if (this.misses < this.pace.missingPolls) return false;
        throw failure("Jenkins no longer knows this build, as after a crash or a deletion. Deploy again.");
      case "queued":
        await this.note({ queueId: state.queueId });
        // The reason for waiting may contain a countdown, which does not make it a new reason.
        this.say(
          `queued ${state.why?.replace(/[\d.]+/g, "")}`,
          `In Jenkins's queue: ${state.why ?? "starting"}`,
        );
        return false;
      default:
        return this.pollBuild(state);
    }
  }

  private async pollBuild(state: Extract<RunState, { buildNumber: number }>): Promise<boolean> {
    const { buildNumber } = state;
    await this.note({ buildNumber });
    this.say("building", `Following Jenkins's build #${buildNumber}: ${this.job.urlOf(buildNumber)}`);
    const hasMore = await this.copyLog(buildNumber);
    if (state.is === "building" || hasMore) return false;
    this.write(this.lines.end());
    if (state.result === "SUCCESS") return true;
    const outcome = { FAILURE: "failed", ABORTED: "was aborted" }[state.result] ?? `ended as ${state.result}`;
    throw failure(
      `Jenkins's build #${buildNumber} ${outcome}. Its log says why; fix that, then deploy again.`,
    );
  }

  private async copyLog(buildNumber: number): Promise<boolean> {
    let received = 0;
    const page = await this.job.readLog(buildNumber, this.progress.logOffset, (chunk) => {
      this.write(this.lines.push(chunk.subarray(Math.max(0, this.bytesWritten - received))));
      received += chunk.length;
      this.bytesWritten = Math.max(this.bytesWritten, received);
    });
    if (!page) return false;
    this.bytesWritten = 0;
    await this.note({ logOffset: page.next });
    return page.hasMore;
  }

  private write(lines: string[]): void {
    for (const line of lines) this.follower.write(line.replace(consoleNotes, ""));
  }

  private say(topic: string, line: string): void {
    if (topic !== this.said) this.follower.announce(line);
    this.said = topic;
  }

  private async note(changes: Partial<Progress>): Promise<void> {
    const known = this.progress;
    if (Object.entries(changes).every(([name, value]) => known[name as keyof Progress] === value)) return;
    this.progress = { ...known, ...changes };
    await this.follower.save(this.progress);
  }
}
