import { isUserError, type FieldErrors } from "~/base/errors";
import type { Page } from "~/base/input/paging";
import type { Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform } from "~/features/platform";
import { readRuntimeLog } from "./reader";
import type { RuntimeLineView } from "./schemas";

const filterNames = ["q", "app_id", "stream", "since", "until", "deployment_id", "replica_id"];

export interface LogScreen {
  filters: Record<string, string>;
  page: Page<RuntimeLineView>;
  /** What is wrong with the filters. */
  faults: FieldErrors;
  /** Whether the page ends at the newest line, so that new ones belong on it. */
  isLive: boolean;
  /** The line that the page is centred on, and the last line shown if more follow it. */
  around?: { id: number; laterId?: number };
}

const contextLines = 100;

/** What a log page shows for its address. */
export async function browseLog(
  store: BasicPlatform,
  actor: Actor,
  appId: string | null,
  { cursor, around, ...query }: Record<string, string>,
): Promise<LogScreen> {
  const given = filterNames.flatMap((name) => (query[name] ? [[name, query[name]] as const] : []));
  const filters: Record<string, string> = { ...Object.fromEntries(given), ...(appId && { app_id: appId }) };
  try {
    if (around && !cursor && /^[1-9]\d{0,14}$/.test(around)) {
      const id = Number(around);
      const read = (from: string): Promise<Page<RuntimeLineView>> =>
        readRuntimeLog(store, actor, appId, { ...filters, cursor: from, limit: contextLines });
      const [earlier, later] = await Promise.all([read(`b${id}`), read(`a${id - 1}`)]);
      const page = { items: [...earlier.items, ...later.items], next: earlier.next };
      const laterId = later.next ? later.items.at(-1)?.id : undefined;
      return { filters, page, faults: {}, isLive: false, around: { id, laterId } };
    }
    const page = await readRuntimeLog(store, actor, appId, { ...filters, cursor, limit: 500 });
    return { filters, page, faults: {}, isLive: !filters.until && (filters.since ? !page.next : !cursor) };
  } catch (error) {
    if (!isUserError(error) || !error.fields) throw error;
    return { filters, page: { items: [], next: null }, faults: error.fields, isLive: false };
  }
}
