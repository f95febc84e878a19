import { publish } from "~/base/state/bus";
import { tidyLine } from "~/base/system/lines";
import { counted, stripEscapes } from "~/base/text";
import type { Mask } from "~/features/apps/variables/masking";
import type { Platform } from "~/features/platform";
import { deploymentLogs } from "./tables";

const maxLogBytes = 5 * 1024 * 1024;
/** Added to each line's size, so that a flood of empty lines reaches the limit too. */
const rowBytes = 64;
const flushMs = 100;
const batchRows = 2000;
const tailLines = 20;

type Line = typeof deploymentLogs.$inferInsert;

/** Writes a deployment's log in batches, masked and within its limit. Past the limit the last lines are still kept. */
export class DeploymentLog {
  mask: Mask = (text) => text;
  private readonly waiting: Line[] = [];
  private tail: string[] = [];
  private bytes = 0;
  private dropped = 0;
  private timer: NodeJS.Timeout | undefined;
  private writing: Promise<void> = Promise.resolve();

  constructor(
    private readonly platform: Platform,
    private readonly deploymentId: string,
  ) {}

  /** A line of the build's or the app's own output. */
  readonly write = (raw: string): void => {
    const text = tidyLine(this.mask(raw));
    if (this.tail.push(text) > tailLines) this.tail.shift();
    this.bytes += Buffer.byteLength(text) + rowBytes;
    if (this.bytes <= maxLogBytes) this.add(text);
    else if (this.dropped++ === 0)
      this.add("\x1b[33mThe log has reached its limit of 5 MiB. The work goes on.\x1b[0m");
  };

  /** A line of Keelson's own, which begins a step. */
  announce(text: string): void {
    this.addDroppedTail();
    this.tail = [];
    this.add(`\x1b[1m${tidyLine(text)}\x1b[0m`);
  }

  /** The present step's last output, without colours. */
  get lastLines(): string[] {
    return this.tail.map((line) => stripEscapes(line).slice(0, 500)).filter((line) => line.trim());
  }

  finish(): Promise<void> {
    this.addDroppedTail();
    return this.flush();
  }

  private addDroppedTail(): void {
    if (this.dropped === 0) return;
    const kept = this.tail.slice(-this.dropped);
    this.add(
      `\x1b[33m${counted(this.dropped - kept.length, "line was", "lines were")} left out. The last ones follow.\x1b[0m`,
    );
    for (const text of kept) this.add(text);
    this.dropped = 0;
  }

  private add(text: string): void {
    this.waiting.push({ deploymentId: this.deploymentId, time: new Date(), text });
    this.timer ??= setTimeout(() => void this.flush(), flushMs);
  }

  /** Resolves once the lines so far are stored. */
  flush(): Promise<void> {
    clearTimeout(this.timer);
    this.timer = undefined;
    const { db, log } = this.platform;
    this.writing = this.writing
      .then(async () => {
        while (this.waiting.length > 0) {
          await db.insert(deploymentLogs).values(this.waiting.splice(0, batchRows));
          await publish(db, `deployment-log:${this.deploymentId}`);
        }
      })
      .catch((err: unknown) =>
        log.warn({ err, deployment: this.deploymentId }, "Log lines could not be stored"),
      );
    return this.writing;
  }
}
