import { once } from "node:events";
import net from "node:net";
import { forbidden } from "~/base/errors";
import { bareHost } from "~/base/network/hosts";
import { second, sleep, untilAborted } from "~/base/time";
import { guardedFetch } from "../guarded-fetch";
import { pinnedTo, type AddressGuard } from "../outbound";
import type { Answer, Call, Wire } from "./channel";
import { queryOf, type Endpoint } from "./channel-url";

const maxAnswerBytes = 64 * 1024;
/** How long to wait for the body after the status has arrived. */
const bodyWaitMs = 3 * second;

/** The service responded, but did not accept the message. */
export class Rejection extends Error {
  constructor(
    message: string,
    readonly answer: Answer,
    readonly retryAfterSeconds?: number,
  ) {
    super(message);
  }
}

/** The addresses at which the endpoint may be reached. Throws `forbidden` if there are none. */
export async function addressesOf(
  guard: AddressGuard,
  { hostname, encrypted }: Endpoint,
  signal: AbortSignal,
): ReturnType<AddressGuard["resolve"]> {
  const found = await untilAborted(signal, () => guard.resolve(new URL(`https://${hostname}`)));
  const usable = found.filter(({ address }) => encrypted || guard.isAllowed(address));
  if (usable.length > 0) return usable;
  throw forbidden(
    `Without TLS, anyone on the way to ${hostname} could read the messages. Use its encrypted address, such as https://. ` +
      "The administrator can allow plain connections into a network with KEELSON_ALLOWED_NETWORKS.",
  );
}

function requestOf({ method = "POST", headers, json, form, text }: Call): RequestInit {
  const [type, body] = form
    ? ["application/x-www-form-urlencoded", queryOf(form)]
    : json === undefined
      ? ["text/plain; charset=utf-8", text]
      : ["application/json", JSON.stringify(json)];
  const all = new Headers({ "user-agent": "Keelson", ...(method !== "GET" && { "content-type": type }) });
  for (const [name, value] of Object.entries(headers ?? {})) if (value !== undefined) all.set(name, value);
  return { method, headers: all, body: method === "GET" ? undefined : body, redirect: "manual" };
}

/** Reads as much of the body as arrives quickly, so that an endless body cannot block the delivery. */
async function beginningOf({ body }: Response): Promise<string> {
  const reader = body?.getReader();
  if (!reader) return "";
  const chunks: Uint8Array[] = [];
  const timer = new AbortController();
  const read = async (): Promise<void> => {
    for (let size = 0; size < maxAnswerBytes;) {
      const { value } = await reader.read();
      if (!value) return;
      chunks.push(value);
      size += value.length;
    }
  };
  await Promise.race([read().catch(() => undefined), sleep(bodyWaitMs, timer.signal)]);
  timer.abort();
  await reader.cancel().catch(() => undefined);
  return Buffer.concat(chunks).toString();
}

function objectIn(text: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(text)) as Record<string, unknown>;
  } catch {
    return {};
  }
}

/** The wait that the service asks for before a retry. Discord, Telegram and Matrix may say it only in the body. */
function retryAfterOf(headers: Headers, json: Record<string, unknown>): number | undefined {
  const header = headers.get("retry-after") ?? "";
  return [
    /^[\d.]+$/.test(header) ? Number(header) : (Date.parse(header) - Date.now()) / second,
    Number(json.retry_after),
    Number((json.parameters as Record<string, unknown> | undefined)?.retry_after),
    Number(json.retry_after_ms) / second,
  ].find((seconds) => seconds > 0);
}

function explain(status: number): string {
  if (status < 300) return "did not accept the message. See its answer, and check the channel's URL";
  if (status < 400) return "redirects, and Keelson follows no redirect. Use the address that it leads to";
  if (status === 401 || status === 403)
    return "refused the credentials. Check the token in the channel's URL";
  if (status === 404 || status === 410) return "does not know this address. Check the channel's URL";
  if (status === 429) return "is getting too many messages. Subscribe it to fewer events";
  return status < 500
    ? "refused the message. See its answer"
    : "is down or in trouble. Check that it is working";
}

export function guardedWire(guard: AddressGuard, signal: AbortSignal, fetch = guardedFetch(guard)): Wire {
  return {
    async call(call) {
      const response = await fetch(call.url, { ...requestOf(call), signal });
      const { status, headers, ok } = response;
      const text = await beginningOf(response);
      const json = objectIn(text);
      if (ok && (call.isAccepted?.(json, text) ?? true)) return { status, text, json };
      throw new Rejection(`The channel ${explain(status)}.`, { status, text }, retryAfterOf(headers, json));
    },
    async connect(endpoint) {
      const addresses = await addressesOf(guard, endpoint, signal);
      const { lookup } = pinnedTo(addresses);
      const socket = net.connect({ host: bareHost(endpoint.hostname), port: endpoint.port, lookup, signal });
      // The signal also destroys the socket after the attempt, when the caller no longer listens for errors.
      socket.on("error", () => undefined);
      await once(socket, "connect");
      // The mail and MQTT clients would buffer everything that a server sends. Under TLS the socket emits no data
      // events, so a timer checks the byte count.
      const meter = setInterval(() => {
        if (socket.bytesRead > maxAnswerBytes) socket.destroy(new Error("its answer does not end"));
      }, 20);
      socket.on("close", () => clearInterval(meter));
      return { socket, isTrusted: guard.isAllowed(socket.remoteAddress ?? "") };
    },
  };
}

/** An IPv6 address without its brackets. */
