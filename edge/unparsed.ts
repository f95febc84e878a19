// Requests that Node's parser gives up on. Most are malformed, but it also knows only a fixed list of methods, while
// HTTP allows any word (Vault has LIST, and Varnish has BAN), and it refuses the UTF-8 that curl leaves in a query.
import { METHODS, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { Duplex } from "node:stream";
import { afterEarlierAnswers, answerInProgress, closeGracefully } from "./closing";
import { closingPage, type PageName } from "./pages";

interface ParseError extends Error {
  code?: string;
  rawPacket?: Buffer;
  bytesParsed?: number;
}

const pageOfCode: Record<string, PageName> = {
  HPE_HEADER_OVERFLOW: "oversized",
  ERR_HTTP_REQUEST_TIMEOUT: "slow",
};

/** A failed parser repeats its error for all later data, so each socket is handled only once. */
const handled = new WeakSet<Socket>();

/** Replays a connection to a new parser, beginning with a corrected request line that the parser accepts. */
class Replay extends Duplex {
  constructor(
    private readonly socket: Socket,
    public method: string | undefined,
    packet: Buffer,
  ) {
    super();
    for (const name of ["remoteAddress", "encrypted", "bytesRead", "bytesWritten"]) {
      if (name in socket) Object.defineProperty(this, name, { get: () => Reflect.get(socket, name) });
    }
    this.push(packet);
    socket.on("data", (chunk: Buffer) => this.push(chunk) || socket.pause());
    socket.on("end", () => this.push(null)).on("close", () => this.destroy());
    socket.prependListener("timeout", () => this.emit("timeout"));
  }

  setTimeout(ms: number, callback?: () => void): this {
    this.socket.setTimeout(ms, callback);
    return this;
  }

  setKeepAlive(isOn: boolean, delayMs: number): this {
    this.socket.setKeepAlive(isOn, delayMs);
    return this;
  }

  destroySoon(): void {
    this.end();
  }

  override _read(): void {
    this.socket.resume();
  }

  override _write(chunk: Buffer, _: BufferEncoding, done: (error?: Error | null) => void): void {
    this.socket.write(chunk, done);
  }

  override _final(done: () => void): void {
    closeGracefully(this.socket);
    done();
  }

  override _destroy(_: Error | null, done: () => void): void {
    if (this.writableFinished) this.socket.destroySoon();
    else this.socket.destroy();
    done();
  }
}

export function restoreMethod(request: IncomingMessage, response: ServerResponse): void {
  const socket: Duplex = request.socket;
  if (!(socket instanceof Replay) || !socket.method) return;
  request.method = socket.method;
  socket.method = undefined;
  response.shouldKeepAlive = false;
}

/**
 * The request that the parser failed on, rewritten so that it parses: an unknown method becomes POST, and the target is
 * escaped. Undefined if that would not help.
 */
function fixed(error: ParseError): { method: string; packet: Buffer; isFirst: boolean } | undefined {
  if (!/^HPE_INVALID_(METHOD|CONSTANT|URL)$/.test(error.code ?? "")) return undefined;
  const text = error.rawPacket?.toString("latin1") ?? "";
  const start = text.lastIndexOf("\n", error.bytesParsed) + 1;
  const [whole, method = "", target = ""] =
    /^([\w!#$%&'*+.^`|~-]{1,64}) ((?:\/|https?:)[^ \n]*)/.exec(text.slice(start)) ?? [];
  const escaped = target.replace(
    /[\x80-\xff]/g,
    (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  if (!whole || (METHODS.includes(method) && escaped === target)) return undefined;
  const packet = Buffer.from(
    `${METHODS.includes(method) ? method : "POST"} ${escaped}${text.slice(start + whole.length)}`,
    "latin1",
  );
  return { method, packet, isFirst: start === 0 };
}

export function refuse(socket: Socket, page: PageName): void {
  socket.on("error", () => socket.destroy());
  afterEarlierAnswers(socket, () => {
    socket.write(closingPage(page));
    closeGracefully(socket.resume());
    // The idle timeout alone would never end a connection whose headers trickle in.
    setTimeout(() => socket.destroy(), 10_000).unref();
  });
}

export function answerUnparsed(server: Server, error: ParseError, socket: Socket): void {
  if (handled.has(socket)) return;
  handled.add(socket);
  const current = answerInProgress(socket);
  if (!socket.writable) return void socket.destroy();
  if (current && !current.req.complete) {
    // The error is in a body that is being sent to the app, and the app must not mistake that body for a complete one.
    if (!current.headersSent) socket.write(closingPage("malformed"));
    return void socket.destroy();
  }
  const request = socket instanceof Replay ? undefined : fixed(error);
  if (!request) return refuse(socket, pageOfCode[error.code ?? ""] ?? "malformed");
  // If the request was pipelined, its start cannot be told apart from the end of the previous body.
  if (!request.isFirst || current) return refuse(socket, "unsupported");
  const replay = new Replay(socket, request.method, request.packet);
  server.emit("encrypted" in socket ? "secureConnection" : "connection", replay);
}
