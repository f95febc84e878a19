import { sizeOf, type StoredLine } from "~/features/monitoring/logs/store";

const burstSeconds = 4;
const noticeEveryMs = 5000;

/**
 * Keeps one replica's flood of output from filling the database. Dropped lines are counted, and the log says how many.
 * It goes by the times at which lines were written, so a backlog that is read at once after a restart is not taken for
 * a flood.
 */
export class FloodLimit {
  private readonly bytesPerSecond: number;
  private allowance = 0;
  private refilledAt = -Infinity;
  private dropped = 0;
  private noticedAt = -Infinity;

  constructor(
    private readonly kibPerSecond: number,
    private readonly now: () => number = Date.now,
  ) {
    this.bytesPerSecond = kibPerSecond * 1024;
  }

  /** Whether lines have been dropped since the last notice. */
  get hasUnreportedDrops(): boolean {
    return this.dropped > 0;
  }

  admit(lines: StoredLine[]): StoredLine[] {
    const kept = lines.filter((line) => {
      this.refill(line.time.getTime());
      const cost = sizeOf(line);
      if (cost > this.allowance) return false;
      this.allowance -= cost;
      return true;
    });
    this.dropped += lines.length - kept.length;
    return kept;
  }

  /** A log line that says what was dropped since the last notice. Notices come 5 s apart, except for the last one. */
  notice({ isLast = false } = {}): StoredLine[] {
    if (!this.hasUnreportedDrops || (!isLast && this.now() - this.noticedAt < noticeEveryMs)) return [];
    const lost = this.dropped === 1 ? "1 line was" : `${this.dropped} lines were`;
    const text = `${lost} dropped, because the app writes more than ${this.kibPerSecond} KiB a second.`;
    this.dropped = 0;
    this.noticedAt = this.now();
    return [{ stream: "keelson", time: new Date(this.noticedAt), text }];
  }

  private refill(time: number): void {
    // The two streams arrive slightly out of order, so only a large step back in time means that the clock was set.
    if (time < this.refilledAt - 60_000) this.refilledAt = time;
    if (time <= this.refilledAt) return;
    const earned = ((time - this.refilledAt) / 1000) * this.bytesPerSecond;
    this.allowance = Math.min(burstSeconds * this.bytesPerSecond, this.allowance + earned);
    this.refilledAt = time;
  }
}
