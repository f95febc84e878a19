import { setTimeout as delay } from "node:timers/promises";

export const second = 1000;
export const minute = 60 * second;
export const hour = 60 * minute;
export const day = 24 * hour;

export function fromNow(ms: number): Date {
  return new Date(Date.now() + ms);
}

export function ago(ms: number): Date {
  return new Date(Date.now() - ms);
}

/** Waits, and returns early, without an error, when the signal aborts. */
export async function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  await delay(ms, undefined, { signal }).catch(() => undefined);
}

/** Gives `otherwise` if the work takes longer than this. The work itself goes on. */
export function within<T>(ms: number, work: Promise<T>, otherwise: T): Promise<T> {
  const timer = new AbortController();
  return Promise.race([work, sleep(ms, timer.signal).then(() => otherwise)]).finally(() => timer.abort());
}

/**
 * Runs `work` with a signal that aborts when `parent` does, when the work ends, or with `reason` after `ms`.
 * Node 20's `AbortSignal.any` leaks on a long-lived parent and can lose a timeout to the garbage collector.
 */
export async function withDeadline<T>(
  { ms, reason, parent }: { ms: number; reason: Error; parent?: AbortSignal },
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  return withChildSignal(parent, async (controller) => {
    const timer = setTimeout(() => controller.abort(reason), ms);
    try {
      return await work(controller.signal);
    } finally {
      clearTimeout(timer);
    }
  });
}

/** Runs `work` with a controller that follows `parent`. If it aborted, its reason is the error thrown. */
export async function withChildSignal<T>(
  parent: AbortSignal | undefined,
  work: (controller: AbortController) => Promise<T>,
): Promise<T> {
  parent?.throwIfAborted();
  const controller = new AbortController();
  const follow = (): void => controller.abort(parent?.reason);
  parent?.addEventListener("abort", follow);
  try {
    return await work(controller);
  } catch (error) {
    throw controller.signal.aborted ? controller.signal.reason : error;
  } finally {
    parent?.removeEventListener("abort", follow);
    controller.abort();
  }
}

/** A wake-up call that is remembered when nobody is waiting yet. */
export class Wakeup {
  private pending = false;
  private release: (() => void) | undefined;

  readonly wake = (): void => {
    this.pending = true;
    this.release?.();
  };

  /** Resolves at the next call, after `ms`, or when the signal aborts. */
  async wait(ms: number, signal?: AbortSignal): Promise<void> {
    if (!this.pending && !signal?.aborted) {
      await new Promise<void>((resolve) => {
        const release = (): void => {
          clearTimeout(timer);
          signal?.removeEventListener("abort", release);
          this.release = undefined;
          resolve();
        };
        const timer = setTimeout(release, ms);
        signal?.addEventListener("abort", release);
        this.release = release;
      });
    }
    this.pending = false;
  }
}

/** Returns whether `check` passed in time. An abort throws. */
export async function pollUntil(
  { timeoutMs, signal, everyMs = 50 }: { timeoutMs: number; signal: AbortSignal; everyMs?: number },
  check: () => Promise<boolean>,
): Promise<boolean> {
  const began = Date.now();
  while (!(await check())) {
    if (Date.now() - began >= timeoutMs) return false;
    await sleep(Date.now() - began > 5 * second ? Math.max(everyMs, 500) : everyMs, signal);
    signal.throwIfAborted();
  }
  return true;
}

/** For work that cannot be cancelled: an abort stops waiting for it, but the work goes on. */
export async function untilAborted<T>(signal: AbortSignal | undefined, work: () => Promise<T>): Promise<T> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    signal?.addEventListener("abort", abort);
    void work()
      .then(resolve, reject)
      .finally(() => signal?.removeEventListener("abort", abort));
  });
}

/** Like `Promise.all`, but a failure is thrown only after all the others have ended too. */
export async function awaitAll<T>(work: Promise<T>[]): Promise<T[]> {
  await Promise.allSettled(work);
  return Promise.all(work);
}
