// Parses an app's HTTP/1.1 responses (RFC 9112). The edge has its own parser because neither of Node's clients suits a
// proxy: undici refuses `100 Continue` and a 304 with a length, and `node:http` is too slow. Visitors' requests are
// parsed by Node, and every response is framed again before it is sent on, so a bug here cannot affect another request.

const maxHeadBytes = 256 * 1024;

/** A length in bytes, or how the end is found without one. */
export type Framing = number | "chunked" | "until-close";

export class Head {
  /** Alternating names and values, spelled as they were received. */
  readonly fields: string[] = [];
  /** The name of each field, in lower case. */
  readonly names: string[] = [];
  /** The options in `Connection`. */
  options: string[] = [];
  /** The transfer codings, in the order in which they were applied. */
  codings: string[] = [];
  contentLength: number | undefined;
  /** From `Keep-Alive: timeout=N`. */
  keepAliveSeconds: number | undefined;
  hasBody = true;
  /** Whether the connection can carry another request afterwards. */
  keepsAlive = false;

  constructor(
    readonly status: number,
    readonly reason: string,
    readonly isVersion10: boolean,
  ) {}
}

export interface MessageListener {
  /** Called for each 1xx answer too. */
  onHead?(head: Head): void;
  onData(chunk: Buffer): void;
}

type State = "status" | "fields" | "data" | "chunk-size" | "chunk-end" | "trailers" | "done";

const statusLine = /^HTTP\/1\.(\d) +([1-9]\d\d)(?: (.*))?$/s;
const token = /^[\w!#$%&'*+.^`|~-]+$/;
const controls = /[^\t\x20-\x7e\x80-\xff]/g;
const chunkSize = /^0*([\da-f]{1,13})[ \t]*(?:;|$)/i;

/** The members of a field that is a list, in lower case. */
export function listOf(value: string): string[] {
  const lower = value.toLowerCase();
  return (lower.includes(",") ? lower.split(",").map((member) => member.trim()) : [lower]).filter(Boolean);
}

/** Not `trim`, which takes the last byte of "à" in UTF-8 for a no-break space. */
function withoutBlanks(line: string, start: number, end: number): string {
  while (start < end && (line[start] === " " || line[start] === "\t")) start++;
  while (start < end && (line[end - 1] === " " || line[end - 1] === "\t")) end--;
  return line.slice(start, end);
}

function addField(fields: string[], line: string): void {
  if (line[0] === " " || line[0] === "\t") {
    if (fields.length === 0) throw new Error("A folded line continues no field.");
    fields[fields.length - 1] += ` ${withoutBlanks(line, 0, line.length).replace(controls, " ")}`;
    return;
  }
  const colon = line.indexOf(":");
  const name = withoutBlanks(line, 0, colon);
  if (colon < 0 || !token.test(name)) throw new Error("A field has no valid name.");
  fields.push(name, withoutBlanks(line, colon + 1, line.length).replace(controls, " "));
}

function noteLength(head: Head, value: string): void {
  for (const member of value.split(",")) {
    const length = /^ *\d{1,15} *$/.test(member) ? Number(member) : NaN;
    if (length !== (head.contentLength ??= length)) throw new Error("The Content-Length is not one number.");
  }
}

/** Fills in what the fields say about the message and its connection, and returns how its body is framed. */
function interpret(head: Head, answersHead: boolean): Framing {
  const { fields, status } = head;
  for (let index = 0; index < fields.length; index += 2) {
    const name = (fields[index] ?? "").toLowerCase();
    const value = fields[index + 1] ?? "";
    head.names.push(name);
    if (name === "content-length") noteLength(head, value);
    else if (name === "connection") head.options.push(...listOf(value));
    else if (name === "transfer-encoding") head.codings.push(...listOf(value));
    else if (name === "keep-alive") {
      const seconds = /timeout=(\d+)/i.exec(value)?.[1];
      if (seconds) head.keepAliveSeconds = Number(seconds);
    }
  }
  const isCoded = head.codings.length > 0;
  head.hasBody = !answersHead && status >= 200 && status !== 204 && status !== 304;
  // If the app may have framed the body wrongly, stray bytes must not be mistaken for the next response.
  const isDoubtful = head.hasBody
    ? isCoded && (head.contentLength !== undefined || head.isVersion10)
    : isCoded || answersHead || Boolean(head.contentLength);
  if (isCoded) head.contentLength = undefined;
  const sized = head.codings.at(-1) === "chunked" ? "chunked" : (head.contentLength ?? "until-close");
  const framing = head.hasBody ? sized : 0;
  const isOffered =
    !head.options.includes("close") && (!head.isVersion10 || head.options.includes("keep-alive"));
  head.keepsAlive = isOffered && !isDoubtful && framing !== "until-close";
  return framing;
}

/** Parses one response with any 1xx responses before it, or just a body. It accepts the bytes in pieces of any size. */
export class MessageReader {
  /** Alternating names and values. */
  readonly trailers: string[] = [];
  private state: State = "status";
  private head: Head | undefined;
  private framing: Framing = 0;
  private remaining = 0;
  private partialLine = "";
  /** Bytes of lines since the last head or piece of the body. */
  private lineBytes = 0;

  constructor(
    private readonly listener: MessageListener,
    private readonly answersHead = false,
  ) {}

  get isDone(): boolean {
    return this.state === "done";
  }

  get endsAtClose(): boolean {
    return this.framing === "until-close";
  }

  beginBody(framing: Framing): this {
    this.framing = framing;
    this.remaining = typeof framing === "number" ? framing : Infinity;
    this.state = framing === "chunked" ? "chunk-size" : framing === 0 ? "done" : "data";
    return this;
  }

  /** Returns how many of the bytes belong to the message. Throws if it is malformed. */
  read(bytes: Buffer): number {
    let offset = 0;
    while (offset < bytes.length && this.state !== "done")
      offset = this.state === "data" ? this.readData(bytes, offset) : this.readLine(bytes, offset);
    return offset;
  }

  private readData(bytes: Buffer, start: number): number {
    const end = Math.min(bytes.length, start + this.remaining);
    this.remaining -= end - start;
    this.lineBytes = 0;
    if (this.remaining === 0) this.state = this.framing === "chunked" ? "chunk-end" : "done";
    this.listener.onData(bytes.subarray(start, end));
    return end;
  }

  private readLine(bytes: Buffer, start: number): number {
    const feed = bytes.indexOf(10, start);
    const end = feed < 0 ? bytes.length : feed;
    if ((this.lineBytes += end - start + 1) > maxHeadBytes) throw new Error("The header is too large.");
    const line = this.partialLine + bytes.toString("latin1", start, end);
    this.partialLine = feed < 0 ? line : "";
    if (feed < 0) return end;
    this.takeLine(line.endsWith("\r") ? line.slice(0, -1) : line);
    return end + 1;
  }

  private takeLine(line: string): void {
    if (this.state === "fields" && this.head) {
      if (line) addField(this.head.fields, line);
      else this.endHead(this.head);
    } else if (this.state === "status") {
      // Skip empty lines: some apps end a body with a line break that its length does not include.
      if (line) this.beginHead(line);
    } else if (this.state === "chunk-size") {
      this.remaining = parseInt(chunkSize.exec(line)?.[1] ?? "", 16);
      if (Number.isNaN(this.remaining)) throw new Error("A chunk has no valid size.");
      this.state = this.remaining === 0 ? "trailers" : "data";
    } else if (this.state === "chunk-end") {
      if (line) throw new Error("A chunk is longer than its size.");
      this.state = "chunk-size";
    } else if (line) addField(this.trailers, line);
    else this.state = "done";
  }

  private beginHead(line: string): void {
    const match = statusLine.exec(line);
    if (!match) throw new Error("The answer is not HTTP/1.");
    this.head = new Head(Number(match[2]), (match[3] ?? "").replace(controls, " "), match[1] === "0");
    this.state = "fields";
  }

  private endHead(head: Head): void {
    const framing = interpret(head, this.answersHead);
    this.lineBytes = 0;
    if (head.status >= 200 || head.status === 101) this.beginBody(framing);
    else this.state = "status";
    this.listener.onHead?.(head);
  }
}
