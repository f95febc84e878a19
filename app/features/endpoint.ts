import type * as z from "zod";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";

export interface Call {
  platform: Platform;
  actor: Actor;
  /** The path's `{id}`, or empty. */
  id: string;
  params: Record<string, string>;
  query: Record<string, string>;
  /** Parsed JSON, or the bytes of an `application/octet-stream`. The use case checks it against `body`. */
  body: unknown;
  /** For a route that `takesStream`: the body as it arrives. */
  stream: AsyncIterable<Uint8Array>;
}

interface Route {
  method: "get" | "post" | "put" | "patch" | "delete";
  path: `/api/${string}`;
  summary: string;
  query?: z.ZodObject;
  body?: z.ZodType;
  /** The body may also be a file's bytes. */
  acceptsFile?: boolean;
  /** The body is a file of any size, and the use case limits it. server/body.ts must know the path too. */
  takesStream?: boolean;
}

export interface JsonEndpoint<Result extends z.ZodType = z.ZodType> extends Route {
  status?: 200 | 201 | 202 | 204;
  result: Result;
  handle(call: Call): Promise<z.output<Result>>;
}

export interface StreamMessage {
  event: string;
  data: unknown;
  /** A client that reconnects sends the last one back, and it arrives as the `cursor` of the query. */
  id?: string;
}

export type Stream = (signal: AbortSignal) => AsyncIterable<StreamMessage>;

export interface StreamEndpoint extends Route {
  /** Checks access first, so that a refusal is an ordinary error and not a broken stream. */
  open(call: Call): Promise<Stream>;
}

export interface Download {
  name: string;
  content: AsyncIterable<Uint8Array>;
}

export interface DownloadEndpoint extends Route {
  mediaType: string;
  download(call: Call): Promise<Download>;
}

/** For lists that are never long enough to page. */
export function wholeList<Item>(items: Item[]): { items: Item[]; next: null } {
  return { items, next: null };
}

/** One API route. The router and the OpenAPI description are both made from these. */
export type Endpoint = JsonEndpoint | StreamEndpoint | DownloadEndpoint;

/** Has the compiler check what `handle` returns against `result`. */
export function endpoint<Result extends z.ZodType>(definition: JsonEndpoint<Result>): Endpoint {
  return definition;
}
