import type { Page } from "~/base/input/paging";
import { day, hour, minute, second } from "~/base/time";
import type { RuntimeLineView } from "~/features/monitoring/logs/schemas";
import { paint } from "../terminal";
import type { Session } from "./session";

export interface LogOptions {
  follow?: boolean;
  lines: string;
  since?: string;
  search?: string;
}

const units: Record<string, number> = { s: second, m: minute, h: hour, d: day };

/** Converts an age such as `10m` to a time. Anything else is passed on for the server to validate. */
function sinceOf(given: string): string {
  const [, count, unit = ""] = /^(\d{1,4})([smhd])$/.exec(given) ?? [];
  return count ? new Date(Date.now() - Number(count) * (units[unit] ?? 0)).toISOString() : given;
}

export async function showLogs(
  session: Session,
  { follow, lines, since, search }: LogOptions,
): Promise<void> {
  const { api, out } = session;
  const path = `/api/apps/${(await session.app()).id}/logs/runtime`;
  const query = { ...(since ? { since: sinceOf(since) } : { limit: lines }), ...(search && { q: search }) };
  const print = (line: RuntimeLineView): void =>
    out.result(line, `${paint("faint", line.time)} ${line.text}`);
  const filters = new URLSearchParams(query);
  if (follow) for await (const line of api.follow<RuntimeLineView>(`${path}/stream?${filters}`)) print(line);
  else if (since) (await api.list<RuntimeLineView>(path, Object.fromEntries(filters))).forEach(print);
  else (await api.call<Page<RuntimeLineView>>("GET", `${path}?${filters}`)).items.forEach(print);
}
