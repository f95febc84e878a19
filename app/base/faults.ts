import { messageOf } from "./errors";
import type { Logger } from "./system/logging";
import { toStorable } from "./text";
import { second } from "./time";

const parts = ["reconciler", "jobs"] as const;

/** Background work that has failed on every attempt since its last success. */
export interface Fault {
  part: (typeof parts)[number];
  /** Describes the work, worded to begin a sentence. */
  what: string;
  /** The id of the thing that it failed for, if it works on one at a time. */
  item: string | null;
  message: string;
  count: number;
  since: string;
}

interface Work extends Pick<Fault, "what">, Partial<Pick<Fault, "part" | "item">> {
  /** Set for work that gives no sign when it is no longer needed. Its fault is forgotten once the attempts stop. */
  lapses?: boolean;
}

/** Longer than the reconciler takes to add a failed job again. */
const lapseMs = 45 * second;
const maxListed = 25;

export function keepsFailing({ count }: Fault): boolean {
  return count >= 3;
}

export function describeFault({ what, item, count, message }: Fault): string {
  return `${what}${item ? ` (${item})` : ""} has failed ${count === 1 ? "once" : `${count} times in a row`}: ${message}`;
}

function keyOf({ what, item }: Work): string {
  return `${what} ${item ?? ""}`;
}

/** What is failing in this process. A lasting fault is logged once, and again when it ends. */
export class Faults {
  private readonly open = new Map<string, { fault: Fault; forgetAt: number }>();

  constructor(
    private readonly log: Logger,
    private readonly shutdown: AbortSignal,
  ) {}

  /** Returns whether the work succeeded. It never throws. */
  async attempt(work: Work, run: () => Promise<unknown>): Promise<boolean> {
    const began = Date.now();
    try {
      await run();
      this.pass(work);
      return true;
    } catch (error) {
      this.fail(work, error, Date.now() - began);
      return false;
    }
  }

  pass(work: Work): void {
    if (this.open.delete(keyOf(work))) this.log.info({ item: work.item }, `${work.what} works again`);
  }

  fail(work: Work, err: unknown, tookMs = 0): void {
    if (this.shutdown.aborted) return;
    const { what, part = "reconciler", item = null } = work;
    const before = this.open.get(keyOf(work))?.fault;
    const message = toStorable(messageOf(err).split("\n", 1).join().slice(0, 300));
    if (message !== before?.message)
      this.log.warn({ err, item: work.item }, `${what} failed, and will be tried again`);
    const since = before?.since ?? new Date().toISOString();
    this.open.set(keyOf(work), {
      fault: { part, what, item, message, since, count: (before?.count ?? 0) + 1 },
      forgetAt: work.lapses ? Date.now() + lapseMs + 2 * tookMs : Infinity,
    });
  }

  forget(which: (fault: Fault) => boolean): void {
    for (const [key, { fault }] of this.open) if (which(fault)) this.open.delete(key);
  }

  /** For each part, the faults that have occurred most often. */
  list(): Fault[] {
    for (const [key, { forgetAt }] of this.open) if (forgetAt < Date.now()) this.open.delete(key);
    const all = [...this.open.values()].map(({ fault }) => fault);
    all.sort((one, other) => other.count - one.count);
    return parts.flatMap((part) => all.filter((fault) => fault.part === part).slice(0, maxListed));
  }
}
