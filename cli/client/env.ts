import { text } from "node:stream/consumers";
import { failure } from "~/base/errors";
import type { Page } from "~/base/input/paging";
import type { AppView } from "~/features/apps/apps/view-schemas";
import type { Variable } from "~/features/apps/variables/schemas";
import { ask } from "../terminal";
import { readInput } from "./input";
import type { Session } from "./session";

/** Values are shown by `export` alone, so that none lands in a CI log by accident. */
const withoutValues = (items: Variable[]): Omit<Variable, "value">[] =>
  items.map(({ key, for_build }) => ({ key, for_build }));

function report({ out }: Session, app: AppView, { items }: Page<Variable>, done: string): void {
  out.result(
    { items: withoutValues(items) },
    `${done} ${app.name} has the change from its next restart or deploy. To apply it to the live code: keelson release`,
  );
}

export async function listVariables(session: Session): Promise<void> {
  const app = await session.app();
  session.out.table(
    withoutValues(await session.api.list<Variable>(`/api/apps/${app.id}/env`)),
    { name: ({ key }) => key, "seen by": ({ for_build }) => (for_build ? "build and app" : "app") },
    `${app.name} has no variables.`,
  );
}

async function readPair(pair: string, isAlone: boolean): Promise<[string, string]> {
  const at = pair.indexOf("=");
  if (at >= 0) return [pair.slice(0, at), pair.slice(at + 1)];
  if (!isAlone) throw failure("Write each variable as NAME=value. Quote a value that has spaces.");
  if (process.stdin.isTTY) return [pair, await ask(`Value of ${pair}: `, { hidden: true })];
  const value = (await text(process.stdin)).replace(/\r?\n$/, "");
  if (!value) throw failure(`No value came on standard input. For an empty one, write ${pair}=.`);
  return [pair, value];
}

export async function setVariables(session: Session, pairs: string[]): Promise<void> {
  const app = await session.app();
  const vars = Object.fromEntries(await Promise.all(pairs.map((pair) => readPair(pair, pairs.length === 1))));
  const after = await session.api.call<Page<Variable>>("PUT", `/api/apps/${app.id}/env`, { vars });
  report(session, app, after, `Set ${Object.keys(vars).join(", ")}.`);
}

export async function unsetVariables(session: Session, keys: string[]): Promise<void> {
  const { api } = session;
  const app = await session.app();
  let after = await api.call<Page<Variable>>("GET", `/api/apps/${app.id}/env`);
  const unknown = keys.find((key) => !after.items.some((one) => one.key === key));
  if (unknown !== undefined) throw failure(`${app.name} has no variable ${unknown}, so nothing was removed.`);
  for (const key of new Set(keys))
    after = await api.call("DELETE", `/api/apps/${app.id}/env/${encodeURIComponent(key)}`);
  report(session, app, after, `Removed ${keys.join(", ")}.`);
}

export async function importVariables(session: Session, file: string, replace = false): Promise<void> {
  const app = await session.app();
  const after = await session.api.call<Page<Variable> & { warnings: string[] }>(
    "POST",
    `/api/apps/${app.id}/env/import?replace=${replace}`,
    await readInput(file),
  );
  for (const warning of after.warnings) session.out.note(warning);
  report(session, app, after, "Imported.");
}

export async function exportVariables(session: Session): Promise<void> {
  const { api, out } = session;
  const path = `/api/apps/${(await session.app()).id}/env`;
  if (out.json) out.result({ items: await api.list(path) });
  else process.stdout.write((await api.call<{ content: string }>("GET", `${path}/export`)).content);
}
