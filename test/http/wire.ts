// HTTP by hand, for both ends of a test. It shares no code with the edge, and reads only what a sender may write.
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { later } from "../support/cleanup";

/** By name in lower case. Repeated fields are joined with a line feed. */
export type Fields = Record<string, string>;

export interface Received {
  method: string;
  target: string;
  fields: Fields;
  body: string;
  trailers: Fields;
}

export interface Answered {
  status: number;
  reason: string;
  fields: Fields;
  body: string;
  trailers: Fields;
  interim: { status: number; fields: Fields }[];
  closes: boolean;
}

/** Text stands for bytes, one for one. */
export class Wire {
  private unread = "";
  private isOver = false;
  private wake = (): void => undefined;

  constructor(readonly socket: net.Socket) {
    const end = (): void => ((this.isOver = true), this.wake());
    socket.setNoDelay(true).setEncoding("latin1").on("error", end).on("end", end).on("close", end);
    socket.on("data", (text: string) => ((this.unread += text), this.wake()));
  }

  /** With an authority to trust, it speaks TLS. */
  static to(port: number, ca?: string): Wire {
    const options = { port, host: "127.0.0.1", allowHalfOpen: true };
    return new Wire(ca ? tls.connect({ ...options, ca, servername: "app.example" }) : net.connect(options));
  }

  write(text: string): Promise<unknown> {
    return new Promise((resolve) => this.socket.write(text, "latin1", resolve));
  }

  private async until(isReady: () => boolean): Promise<void> {
    while (!isReady()) {
      if (this.isOver) throw new Error("The connection ended too early.");
      await new Promise<void>((resolve) => (this.wake = resolve));
    }
  }

  async take(length: number): Promise<string> {
    await this.until(() => this.unread.length >= length);
    const taken = this.unread.slice(0, length);
    this.unread = this.unread.slice(length);
    return taken;
  }

  async rest(): Promise<string> {
    await this.until(() => this.isOver);
    return this.take(this.unread.length);
  }

  private async line(): Promise<string> {
    await this.until(() => this.unread.includes("\n"));
    const line = await this.take(this.unread.indexOf("\n") + 1);
    if (!line.endsWith("\r\n")) throw new Error("A line ends with a bare line feed.");
    return line.slice(0, -2);
  }

  private async fields(): Promise<Fields> {
    const fields = new Map<string, string>();
    for (let line = await this.line(); line; line = await this.line()) {
      const [, name, value = ""] = /^([^\s:]+):[ \t]*(.*?)[ \t]*$/s.exec(line) ?? [];
      if (!name) throw new Error(`This is no field: ${line}`);
      const before = fields.get(name.toLowerCase());
      fields.set(name.toLowerCase(), before === undefined ? value : `${before}\n${value}`);
    }
    return Object.fromEntries(fields);
  }

  async body(
    fields: Fields,
    otherwise: "none" | "rest" = "none",
  ): Promise<{ body: string; trailers: Fields }> {
    const { "transfer-encoding": codings, "content-length": length } = fields;
    if (length !== undefined && (codings || !/^\d+$/.test(length))) throw new Error("The length is unclear.");
    if (!/chunked$/i.test(codings ?? "")) {
      const isSized = length !== undefined || otherwise === "none";
      return { body: await (isSized ? this.take(Number(length ?? 0)) : this.rest()), trailers: {} };
    }
    let body = "";
    for (let size; (size = parseInt(await this.line(), 16)) !== 0; await this.line()) {
      if (Number.isNaN(size)) throw new Error("A chunk has no size.");
      body += await this.take(size);
    }
    return { body, trailers: await this.fields() };
  }

  async requestHead(): Promise<Omit<Received, "body" | "trailers">> {
    const [method = "", target = ""] = ((await this.line()) || (await this.line())).split(" ");
    return { method, target, fields: await this.fields() };
  }

  async answerHead(): Promise<Pick<Answered, "status" | "reason" | "fields" | "closes">> {
    const [, minor, status, reason = ""] = /^HTTP\/1\.([01]) (\d{3}) (.*)$/s.exec(await this.line()) ?? [];
    if (!status) throw new Error("This is no status line.");
    const fields = await this.fields();
    const connection = fields.connection ?? (minor === "0" ? "close" : "");
    return { status: Number(status), reason, fields, closes: /close/i.test(connection) };
  }

  async answer(method = "GET"): Promise<Answered> {
    const interim: Answered["interim"] = [];
    let head = await this.answerHead();
    for (; head.status < 200 && head.status !== 101; head = await this.answerHead())
      interim.push({ status: head.status, fields: head.fields });
    if (method === "HEAD" || [101, 204, 304].includes(head.status))
      return { ...head, interim, body: "", trailers: {} };
    const content = await this.body(head.fields, "rest");
    return { ...head, ...content, interim, closes: head.closes || this.isOver };
  }
}

/** `serve` handles one request, and is called again while it leaves the connection open. Resolves to the port. */
export async function rawServer(serve: (wire: Wire) => Promise<unknown>): Promise<number> {
  const sockets = new Set<net.Socket>();
  const server = net.createServer({ allowHalfOpen: true }, async (socket) => {
    sockets.add(socket.on("close", () => sockets.delete(socket)));
    const wire = new Wire(socket);
    try {
      while (socket.writable) await serve(wire);
    } catch {
      socket.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  later(() => (server.close(), sockets.forEach((socket) => socket.destroy())));
  return (server.address() as net.AddressInfo).port;
}
