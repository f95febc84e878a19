// Remix replaces a page with its error boundary when a request for data fails, and all that was typed goes with it.
// It has no hook for that, so its requests are guarded here, where `fetch` is.
import { useLocation } from "@remix-run/react";
import { useEffect, useSyncExternalStore, type ReactElement } from "react";
import { Button } from "./button";
import { Notice } from "./notice";

const retryMs = 2000;

export const unreachable =
  "Could not reach Keelson, so this may not have been done. What you entered is still here. Check your connection, then try again.";

interface Announcement {
  tone: "good" | "bad";
  text: string;
}

interface PageState {
  /** The streams and requests that are waiting to try again. */
  cutOff: ReadonlySet<object>;
  announcement?: Announcement;
}

const calm: PageState = { cutOff: new Set() };
let state = calm;
const watchers = new Set<() => void>();

function update(change: Partial<PageState>): void {
  state = { ...state, ...change };
  for (const watcher of watchers) watcher();
}

function watch(watcher: () => void): () => void {
  watchers.add(watcher);
  return () => void watchers.delete(watcher);
}

export function noteCutOff(source: object, isCutOff: boolean): void {
  if (state.cutOff.has(source) === isCutOff) return;
  const others = [...state.cutOff].filter((one) => one !== source);
  update({ cutOff: new Set(isCutOff ? [...others, source] : others) });
}

/** For the answer to a form that has left the page, or whose dialog has closed. */
export function announce(announcement: Announcement | undefined): void {
  if (announcement !== state.announcement) update({ announcement });
}

/** Anything else came from the edge, a proxy, or a check that runs before Remix does. */
function isRemixData(response: Response): boolean {
  return response.headers.get("content-type")?.startsWith("text/x-script") ?? false;
}

/** `{ data: { error } }` as Remix sends it, in turbo-stream's format: a flat list in which objects hold indexes. */
function actionError(error: string): Response {
  return new Response(`${JSON.stringify([{ _1: 2 }, "data", { _3: 4 }, "error", error])}\n`, { status: 503 });
}

/** A form is never sent twice, since the first may have arrived. A failure becomes the form's own error. */
async function post(send: () => Promise<Response>, signal?: AbortSignal | null): Promise<Response> {
  const response = await send().catch(() => undefined);
  signal?.throwIfAborted();
  if (response && isRemixData(response)) return response;
  const isRefusal = response?.status !== undefined && response.status >= 400 && response.status < 500;
  const isPlain = response?.headers.get("content-type")?.startsWith("text/plain");
  const error = !isRefusal
    ? unreachable
    : isPlain
      ? await response.text()
      : `This was refused with the status ${response.status}, perhaps by a proxy in front of Keelson. Check that proxy's log.`;
  return actionError(error);
}

/** Waits until Keelson answers. The page on the screen also stays through a fault of Keelson's own. */
async function load(
  send: () => Promise<Response>,
  isRefresh: boolean,
  signal?: AbortSignal | null,
): Promise<Response> {
  try {
    for (;;) {
      const response = await send().catch(() => undefined);
      signal?.throwIfAborted();
      const isFault = (one: Response): boolean =>
        isRemixData(one) ? isRefresh && [429, 500].includes(one.status) : one.status >= 500;
      if (response && !isFault(response)) return response;
      noteCutOff(send, true);
      await new Promise((resolve) => setTimeout(resolve, retryMs));
    }
  } finally {
    noteCutOff(send, false);
  }
}

export function guardDataRequests(): void {
  const plainFetch = window.fetch.bind(window);
  window.fetch = (input, init) => {
    const send = (): Promise<Response> => plainFetch(input, init);
    if (!(input instanceof URL) || !input.pathname.endsWith(".data")) return send();
    if (init?.method === "POST") return post(send, init.signal);
    const page = input.pathname.replace(/(_root)?\.data$/, "");
    return load(send, page === location.pathname, init?.signal);
  };
}

export function isReachable(): Promise<boolean> {
  return fetch("/robots.txt", { cache: "no-store" }).then(
    ({ status }) => status < 500,
    () => false,
  );
}

/** Stays in sight wherever the page is scrolled to. */
export function PageNotices(): ReactElement | null {
  const { cutOff, announcement } = useSyncExternalStore(
    watch,
    () => state,
    () => calm,
  );
  const { pathname } = useLocation();
  useEffect(() => announce(undefined), [pathname]);
  if (cutOff.size === 0 && !announcement) return null;
  return (
    <div className="pointer-events-none fixed inset-x-3 top-3 z-20 mx-auto max-w-md space-y-2 *:rounded-lg *:bg-surface *:shadow-xl">
      {cutOff.size > 0 && (
        <div>
          <Notice tone="warn">
            <p>No connection to Keelson, so this page may be out of date. Trying again…</p>
          </Notice>
        </div>
      )}
      {announcement && (
        <div className="pointer-events-auto">
          <Notice tone={announcement.tone}>
            <p>{announcement.text}</p>
            <Button type="button" small onClick={() => announce(undefined)}>
              Dismiss
            </Button>
          </Notice>
        </div>
      )}
    </div>
  );
}
