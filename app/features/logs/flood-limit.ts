import type { StoredLine } from "./store";

const burstBytes = 4 * 1024 * 1024;
const bytesPerSecond = 128 * 1024;
/** Counted for each line, so that short lines are limited by number too. */
const rowBytes = 128;
const noticeEveryMs = 5000;

/** Keeps one replica's flood of output from filling the database. What is dropped is counted and said. */
export class FloodLimit {
  private allowance = burstBytes;
  private dropped = 0;
  private refilledAt: number;
  private noticedAt = -Infinity;

  constructor(private readonly now: () => number = Date.now) {
    this.refilledAt = now();
  }

  admit(lines: StoredLine[]): StoredLine[] {
    const now = this.now();
    this.allowance = Math.min(burstBytes, this.allowance + ((now - this.refilledAt) / 1000) * bytesPerSecond);
    this.refilledAt = now;
    const kept = lines.filter((line) => {
      const cost = line.text.length + rowBytes;
      if (cost > this.allowance) return false;
      this.allowance -= cost;
      return true;
    });
    this.dropped += lines.length - kept.length;
    return now - this.noticedAt >= noticeEveryMs ? [...kept, ...this.notice()] : kept;
  }

  /** A line about what was dropped since the last such line, if anything was. */
  notice(): StoredLine[] {
    if (this.dropped === 0) return [];
    const text = `${this.dropped} lines were dropped, because the app writes more than 128 KiB a second.`;
    this.dropped = 0;
    this.noticedAt = this.now();
    return [{ stream: "keelson", time: new Date(this.noticedAt), text }];
  }
}
