import { text as readText } from "node:stream/consumers";
import { failure, isUserError, messageOf, UserError } from "~/base/errors";
import { parseJson } from "~/base/input/json";
import { limitedTo } from "~/base/system/streams";
import { hiding, toStorable } from "~/base/text";
import { second, withDeadline } from "~/base/time";
import type { Site } from "./host";

const deadlineSeconds = 15;
const maxAnswerMiB = 8;
const defaultWaitSeconds = 60;
const maxWaitSeconds = 3600;

/** The git host that a request goes to. */
export interface Peer {
  /** Its name in error messages. */
  name: string;
  site: Site;
  /** Redacted from any response that an error message quotes. */
  secrets: string[];
}

export interface Answer {
  status: number;
  headers: Headers;
  /** Undefined when the body is not JSON. */
  json: unknown;
  isWebPage: boolean;
}

export function peerOf(host: { name: string; defaultBaseUrl: string }, site: Site, secrets: string[]): Peer {
  const name = site.baseUrl === host.defaultBaseUrl ? host.name : new URL(site.baseUrl).host;
  return { name, site, secrets };
}

/** Prepares text from the host for quoting in an error message. */
export function quote({ secrets }: Peer, words: string): string {
  const hidden = hiding(secrets, "***")(words);
  return toStorable(hidden.slice(0, 200)).replace(/\s+/g, " ").trim().replace(/\.$/, "");
}

export function unexpected({ name }: Peer, { status, isWebPage }: Answer): UserError {
  return failure(
    `${name} answered with ${isWebPage ? "a web page" : "something else"} in place of its API's data (HTTP ${status}). ` +
      "Check the host's address and any proxy in front of it, then try again.",
  );
}

/** One request, with no redirect followed. Throws when the host is slow, down or rate-limiting. */
export async function exchange(
  peer: Peer,
  url: URL,
  init: { method: string; headers: Record<string, string>; body?: string },
): Promise<Answer> {
  const reason = failure(`${peer.name} did not answer within ${deadlineSeconds} seconds. Try again later.`);
  const answer = await withDeadline({ ms: deadlineSeconds * second, reason }, async (signal) => {
    const headers = { accept: "application/json", "user-agent": "Keelson", ...init.headers };
    return read(peer, await peer.site.fetch(url, { ...init, headers, signal, redirect: "manual" }));
  }).catch((error: unknown) => {
    if (isUserError(error)) throw error;
    throw failure(
      `${peer.name} could not be reached (${quote(peer, messageOf(error))}). Check that it is up, then try again.`,
    );
  });
  if (isRateLimited(answer)) throw rateLimited(peer, answer.headers);
  if (answer.status >= 500) {
    throw failure(`${peer.name} is down or in trouble (HTTP ${answer.status}). Try again in a few minutes.`);
  }
  return answer;
}

async function read(peer: Peer, { status, headers, body }: Response): Promise<Answer> {
  const tooLarge = (): Error =>
    failure(`${peer.name} sent more than ${maxAnswerMiB} MiB in one answer. Check the host's address.`);
  const text = await readText(limitedTo(maxAnswerMiB, body, tooLarge));
  try {
    return { status, headers, json: parseJson(text, "The answer"), isWebPage: false };
  } catch {
    return { status, headers, json: undefined, isWebPage: /^\s*</.test(text) };
  }
}

// GitHub also reports a rate limit with 403, and its secondary limit sometimes only in the message text.
function isRateLimited({ status, headers, json }: Answer): boolean {
  if (status !== 403) return status === 429;
  return (
    headers.get("x-ratelimit-remaining") === "0" ||
    headers.has("retry-after") ||
    /rate limit/i.test(JSON.stringify(json ?? ""))
  );
}

function rateLimited({ name }: Peer, headers: Headers): UserError {
  const now = Date.now() / second;
  const retryAfter = headers.get("retry-after") ?? "";
  // GitHub sends the hourly reset with every answer, also when another limit was hit.
  const isSpent = headers.get("x-ratelimit-remaining") === "0";
  const stated = [
    /^\d+$/.test(retryAfter) ? Number(retryAfter) : Date.parse(retryAfter) / second - now,
    isSpent ? Number(headers.get("x-ratelimit-reset")) - now : NaN,
    Number(headers.get("ratelimit-reset")) - now,
    Number(/\bt=(\d+)/.exec(headers.get("ratelimit") ?? "")?.[1]),
  ].find((seconds) => seconds > 0);
  const wait = Math.min(Math.ceil(stated ?? defaultWaitSeconds), maxWaitSeconds);
  const words = wait < 120 ? `${wait} second${wait === 1 ? "" : "s"}` : `${Math.ceil(wait / 60)} minutes`;
  return new UserError(
    "rate_limited",
    `${name} is rate-limiting requests. Try again in ${words}.`,
    undefined,
    wait,
  );
}
