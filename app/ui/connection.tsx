// Remix replaces a page with its error boundary when a request for data fails, and all that was typed goes with it.
// It has no hook for that, so its requests are guarded here, where `fetch` is.
import { useFetchers, useLocation, useNavigation } from "@remix-run/react";
import { LoaderCircle } from "lucide-react";
import { useEffect, useState, useSyncExternalStore, type ReactElement } from "react";
import { Button } from "./button";
import { Notice } from "./notice";

const retryMs = 2000;

export const unreachable =
  "Could not reach Keelson, so this may not have been done. What you entered is still here. Check your connection, then try again.";

/** Marks the answer that sends someone whose session has ended to the sign-in page. */
export const signedOutHeader = "x-keelson-signed-out";

const signedOut =
  "Nothing was done, since you are signed out. What you entered is still here. Sign in from another tab, then try again.";

/** Whether a form waits for its user to sign in again, so that no refresh may leave for the sign-in page. */
let awaitsSignIn = false;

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
  awaitsSignIn = response?.headers.has(signedOutHeader) ?? false;
  if (awaitsSignIn) return actionError(signedOut);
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

/** The page on the screen also stays through a fault of Keelson's own. Another page shows that as its error. */
function isFault(response: Response, isRefresh: boolean): boolean {
  if (!isRemixData(response)) return response.status >= 500;
  const isSignedOut = awaitsSignIn && response.headers.has(signedOutHeader);
  return isRefresh && (isSignedOut || [429, 500].includes(response.status));
}

/** Waits until Keelson answers. */
async function load(
  send: () => Promise<Response>,
  isRefresh: boolean,
  signal?: AbortSignal | null,
): Promise<Response> {
  try {
    for (;;) {
      const response = await send().catch(() => undefined);
      signal?.throwIfAborted();
      if (response && !isFault(response, isRefresh)) return response;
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

/** Counts the seconds of a wait that has become long, as when a git host or a backup's destination hangs. */
function LongWait(): ReactElement | null {
  const [seconds, setSeconds] = useState(0);
  useEffect(() => {
    const timer = setInterval(() => setSeconds((count) => count + 1), 1000);
    return () => clearInterval(timer);
  }, []);
  if (seconds < 2) return null;
  return (
    <p role="timer" className="flex items-center gap-2.5 border px-3.5 py-3 tabular-nums">
      <LoaderCircle className="animate-spin text-busy" /> Still waiting for an answer, after {seconds} s
    </p>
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
  const isSending = useFetchers().some((fetcher) => fetcher.state === "submitting");
  const isWaiting = useNavigation().state !== "idle" || isSending;
  if (cutOff.size === 0 && !announcement && !isWaiting) return null;
  return (
    <div className="pointer-events-none fixed inset-x-3 top-3 z-20 mx-auto max-w-md space-y-2 *:rounded-lg *:bg-surface *:shadow-xl">
      {cutOff.size === 0 && isWaiting && <LongWait />}
      {cutOff.size > 0 && (
        <div>
          <Notice
            tone="warn"
            text="Live updates have stopped, so this page may be out of date. Trying again…"
          />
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
