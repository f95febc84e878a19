import { and, gt, lte } from "drizzle-orm";
import { stripEscapes } from "~/base/text";
import { visibleTo } from "~/features/apps/apps/access";
import { apps } from "~/features/apps/apps/tables";
import type { Download } from "~/features/endpoint";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Store } from "~/features/platform";
import { newestLineId, readLines, selectLines } from "./reader";
import { runtimeLogs } from "./tables";

const pageLines = 2000;

/** Printing the file must not let an app's output command the reader's terminal, or forge a line. */
function asPlainText(text: string): string {
  return stripEscapes(text).replace(/(?!\t)\p{Control}/gu, (control) => (control === "\n" ? " " : "\uFFFD"));
}

/** The matching lines that are stored now, oldest first. They are read only as fast as the client takes them. */
export async function downloadRuntimeLog(
  { db }: Store,
  actor: Actor,
  query: Record<string, string>,
): Promise<Download> {
  const selection = { ...(await selectLines(db, actor, null, query)), forwards: true, limit: pageLines };
  const newest = await newestLineId(db, selection);
  const named = await db.select({ id: apps.id, name: apps.name }).from(apps).where(visibleTo(actor));
  const names = new Map(named.map(({ id, name }) => [id, name]));

  async function* content(): AsyncGenerator<Uint8Array> {
    for (let after = 0; ;) {
      const { items, next } = await readLines(
        db,
        selection,
        and(gt(runtimeLogs.id, after), lte(runtimeLogs.id, newest)),
      );
      const lines = items.map(
        (line) =>
          `${line.time} ${names.get(line.app_id)} ${line.replica_id} ${line.stream} ${asPlainText(line.text)}\n`,
      );
      yield Buffer.from(lines.join(""));
      if (!next) return;
      after = items.at(-1)?.id ?? newest;
    }
  }
  const today = new Date().toISOString().slice(0, 10);
  return { name: `${names.get(query.app_id ?? "") ?? "apps"}-${today}.log`, content: content() };
}
