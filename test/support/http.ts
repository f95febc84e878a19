import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { later } from "./cleanup";

export interface Answer {
  status: number;
  headers: http.IncomingHttpHeaders;
  text: string;
}

export type Options = Pick<http.RequestOptions, "method" | "agent" | "headers"> & { body?: string | Buffer };

/** Always connects to loopback, whatever host the URL names. */
export async function send(
  url: string,
  { body, headers, agent = false, method }: Options = {},
): Promise<Answer> {
  const { host, port, pathname, search } = new URL(url);
  const request = http.request({
    host: "127.0.0.1",
    port,
    path: pathname + search,
    agent,
    method,
    headers: {
      host,
      ...(body !== undefined &&
        !Object.hasOwn(headers ?? {}, "transfer-encoding") && { "content-length": Buffer.byteLength(body) }),
      ...headers,
    },
  });
  // A server may answer and close before an upload has ended.
  request.on("error", () => undefined);
  const [response] = (await once(request.end(body), "response")) as [http.IncomingMessage];
  return { status: response.statusCode ?? 0, headers: response.headers, text: await text(response) };
}

export async function listen(server: http.Server): Promise<number> {
  await once(server.listen(0, "127.0.0.1"), "listening");
  later(() => {
    server.closeAllConnections();
    server.close();
  });
  return (server.address() as AddressInfo).port;
}
