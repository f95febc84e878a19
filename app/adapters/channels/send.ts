import { failure, isUserError, messageOf } from "~/base/errors";
import { hiding, stripEscapes, toStorable } from "~/base/text";
import { second, untilAborted, withDeadline } from "~/base/time";
import type { guardedFetch } from "../guarded-fetch";
import type { AddressGuard } from "../outbound";
import { basicAuth, type Answer, type Envelope } from "./channel";
import type { ParsedChannel } from "./channels";
import { Rejection, guardedWire } from "./wire";

const keptAnswerLength = 500;
/** A shorter part of the URL is a word such as `hook` or `yes`, and is redacted only if it is the password. */
const shortestSecret = 6;

export interface SendResult {
  /** Null when every recipient has the message. */
  error: string | null;
  status: number | null;
  /** The beginning of the response, with the URL's secrets redacted. */
  answer: string;
  retryAfterSeconds?: number;
  /** The indexes of the `sends` that have succeeded, in this attempt or an earlier one. */
  done: number[];
}

export interface Attempt {
  guard: AddressGuard;
  deadlineMs: number;
  done?: number[];
  signal?: AbortSignal;
  fetch?: ReturnType<typeof guardedFetch>;
}

/** Redacts the URL's parts from a text. Any part may be a secret, and error pages often echo the request. */
function redactorFor({ url, endpoint }: ParsedChannel): (text: string) => string {
  const parts = [url.user, endpoint ? "" : url.host, ...url.segments, ...url.query.map(([, value]) => value)];
  const secrets = [...parts, url.password, basicAuth(url.user, url.password) ?? ""]
    .flatMap((part) => [part, ...part.split(/[-:,/=&? ]/)])
    .filter((part) => part.length >= shortestSecret)
    .concat(url.password || [])
    .flatMap((secret) => [secret, encodeURIComponent(secret)]);
  const hide = hiding(secrets, "***");
  return (text) => toStorable(stripEscapes(hide(text)).trim().slice(0, keptAnswerLength));
}

/** Makes one attempt for each recipient who does not have the message yet. It throws only if `signal` aborts. */
export async function sendTo(
  channel: ParsedChannel,
  envelope: Envelope,
  attempt: Attempt,
): Promise<SendResult> {
  const { guard, deadlineMs, signal: parent, fetch } = attempt;
  const done = [...(attempt.done ?? [])];
  const reason = failure(
    `The channel gave no answer in ${deadlineMs / second} seconds. Check that it is up.`,
  );
  let answer: Answer = { status: null, text: "" };
  let fault: unknown;
  await withDeadline({ ms: deadlineMs, reason, parent }, async (signal) => {
    const wire = guardedWire(guard, signal, fetch);
    for (const [index, send] of channel.sends.entries()) {
      if (done.includes(index)) continue;
      try {
        answer = await untilAborted(signal, () => send(envelope, wire));
        done.push(index);
      } catch (error) {
        // A failure for one recipient must not keep the message from the others.
        fault ??= error;
      }
    }
  });
  if (fault) parent?.throwIfAborted();

  const hide = redactorFor(channel);
  if (!fault) return { error: null, status: answer.status, answer: hide(answer.text), done };
  if (fault instanceof Rejection) {
    const { message, answer, retryAfterSeconds } = fault;
    return { error: message, status: answer.status, answer: hide(answer.text), retryAfterSeconds, done };
  }
  const error = isUserError(fault)
    ? fault.message
    : `The channel could not be reached (${hide(messageOf(fault))}). Check its address, and that it is up.`;
  return { error, status: null, answer: "", done };
}
