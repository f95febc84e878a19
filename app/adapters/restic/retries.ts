// restic retries a failed request, in newer versions for a quarter of an hour. This decides when to stop it early.
import { second } from "~/base/time";
import { readRetry, failureKindOf, type Trouble } from "./explain";

/** Errors that a retry cannot fix. */
const final: (Trouble | undefined)[] = ["bucketName", "bucket", "absent"];
/** A retry rarely helps with these, but a proxy or a full buffer can cause one temporarily. */
const lasting: (Trouble | undefined)[] = ["full", "denied", "certificate"];
/**
 * A pack that is missing or too short. Newer versions of restic do not retry this, but 0.14 retries each one for most
 * of a minute. A response that ends early is not included, because a broken connection looks the same.
 */
const missingData = /does not exist|no such file|\(416\)/;
/** Fewer failures of one request than this count as a temporary glitch. */
const persistentTries = 3;
/** Counted from the end of restic's pause, which in newer versions grows to a minute and a half. */
const quietMs = 90 * second;

interface Streak {
  since: number;
  nextTry: number;
}

export class RetryWatch {
  private readonly requests = new Map<string, Streak & { tries: number }>();
  /** restic 0.14 gives up on a request after ten tries and moves on, so one outage can span several requests. */
  private outage: Streak | undefined;

  constructor(private readonly maxRetryingMs: number) {}

  /** Takes each line of restic's output. When it is time to give up, returns the final error in restic's format. */
  read(line: string, now = Date.now()): string | undefined {
    const retry = readRetry(line);
    if (!retry) return undefined;
    const { request, error, pauseMs = 0 } = retry;
    if (error === undefined) {
      this.requests.delete(request);
      this.outage = undefined;
      return undefined;
    }
    for (const [name, { nextTry }] of this.requests) if (now - nextTry > quietMs) this.requests.delete(name);
    if (this.outage && now - this.outage.nextTry > quietMs) this.outage = undefined;

    const { since = now, tries = 0 } = this.requests.get(request) ?? {};
    const nextTry = now + pauseMs;
    this.requests.set(request, { since, nextTry, tries: tries + 1 });
    const isPersistent = tries + 1 >= persistentTries;
    if (isPersistent) this.outage = { since: Math.min(since, this.outage?.since ?? since), nextTry };

    const verdict = `${request} failed: ${error}`;
    if (isPersistent && request.startsWith("Load(<data/") && missingData.test(error))
      return `${verdict}: the file is damaged`;
    const trouble = failureKindOf({ stderr: [verdict] });
    const isLate = nextTry - (isPersistent ? (this.outage?.since ?? since) : since) > this.maxRetryingMs;
    return isLate || final.includes(trouble) || (isPersistent && lasting.includes(trouble))
      ? verdict
      : undefined;
  }
}
