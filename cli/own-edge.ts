import { once } from "node:events";
import type { IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";
import { ownAddress } from "~/base/network/own-address";
import type { Config } from "~/base/settings/config";

/** A GET of the dashboard, through the edge on this machine. Undefined if nothing answers in time. */
export async function requestLocalEdge(
  config: Config,
  path: string,
  timeoutMs: number,
): Promise<{ status: number; text: string } | undefined> {
  const url = new URL(path, ownAddress(config));
  const { get } = await (url.protocol === "https:" ? import("node:https") : import("node:http"));
  // The certificate is for the public names, and not for this address.
  const options = { agent: false, headers: { host: "localhost" }, rejectUnauthorized: false };
  const request = get(url, options).on("error", () => undefined);
  const timer = setTimeout(() => request.destroy(new Error("No answer.")), timeoutMs);
  try {
    const [response] = (await once(request, "response")) as [IncomingMessage];
    return { status: response.statusCode ?? 0, text: await text(response) };
  } catch {
    return undefined;
  } finally {
    clearTimeout(timer);
  }
}
