import type { IncomingMessage } from "node:http";
import { UserError } from "~/base/errors";

const maxBodyBytes = 2 * 1024 * 1024;
/** A sender that is cut off mid-upload never sees the refusal, so this much of the excess is read and dropped. */
const maxDiscardedBytes = 256 * 1024 * 1024;

/** The request with its whole body in hand, or `too_large`. */
export async function withLimitedBody(request: Request, incoming: IncomingMessage): Promise<Request> {
  const { url, method, headers, signal } = request;
  if (method === "GET" || method === "HEAD") return request;
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of incoming.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
    size += chunk.length;
    if (size <= maxBodyBytes) chunks.push(chunk);
    else if (size > maxDiscardedBytes) break;
  }
  if (size > maxBodyBytes) {
    throw new UserError(
      "too_large",
      "The request is larger than 2 MiB, which is the limit. Send less at a time.",
    );
  }
  return new Request(url, { method, headers, signal, body: Buffer.concat(chunks) });
}
