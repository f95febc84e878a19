import { and, eq, gt, gte, ilike } from "drizzle-orm";
import { toPage, type Page } from "~/base/input/paging";
import { parse } from "~/base/input/validation";
import { publish } from "~/base/state/bus";
import { containing } from "~/base/state/database";
import { tidyLine } from "~/base/system/lines";
import { counted, stripEscapes } from "~/base/text";
import type { Mask } from "~/features/apps/variables/masking";
import type { Stream } from "~/features/endpoint";
import type { Actor } from "~/features/identity/accounts/actor";
import { followLog } from "~/features/monitoring/logs/follow";
import { logQuery, readPosition, type LogLineView } from "~/features/monitoring/logs/schemas";
import type { Platform } from "~/features/platform";
import { getDeployment } from "./queries";
import { isActive } from "./states";
import { deploymentLogs } from "./tables";

/** From the first line on. */
export async function readDeploymentLog(
  platform: Platform,
  actor: Actor,
  id: string,
  query: unknown,
): Promise<Page<LogLineView>> {
  await getDeployment(platform, actor, id);
  const { q, limit, ...rest } = parse(logQuery, query);
  const { after, since } = readPosition(rest);
  const rows = await platform.db
    .select()
    .from(deploymentLogs)
    .where(
      and(
        eq(deploymentLogs.deploymentId, id),
        after === undefined ? undefined : gt(deploymentLogs.id, after),
        since && gte(deploymentLogs.time, since),
        q ? ilike(deploymentLogs.text, containing(q)) : undefined,
      ),
    )
    .orderBy(deploymentLogs.id)
    .limit(limit + 1);
  const view = (row: (typeof rows)[number]): LogLineView => ({
    id: row.id,
    time: row.time.toISOString(),
    text: row.text,
  });
  return toPage(rows, limit, (row) => `a${row.id}`, view);
}

/** Ends when the deployment has. */
export function followDeploymentLog(
  platform: Platform,
  actor: Actor,
  id: string,
  query: Record<string, string>,
): Promise<Stream> {
  return followLog(platform, `deployment-log:${id}`, {
    read: (cursor) => readDeploymentLog(platform, actor, id, { ...query, ...cursor }),
    hasEnded: async () => !isActive((await getDeployment(platform, actor, id)).status),
  });
}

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
