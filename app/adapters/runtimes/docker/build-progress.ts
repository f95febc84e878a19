import protobuf from "protobufjs/light.js";
import { LineSplitter } from "~/base/system/lines";
import { jsonLines } from "./engine";

interface Timestamp {
  seconds?: number;
  nanos?: number;
}

interface Trace {
  vertexes?: {
    digest: string;
    name: string;
    cached?: boolean;
    started?: Timestamp;
    completed?: Timestamp;
    error?: string;
  }[];
  logs?: { vertex: string; msg?: Uint8Array }[];
}

const field = (id: number, type: string, rule?: string): protobuf.IField => ({ id, type, rule });

// The parts of BuildKit's StatusResponse that the log shows. dockerode's own decoder keeps every message in memory.
const traceType = protobuf.Root.fromJSON({
  nested: {
    Timestamp: { fields: { seconds: field(1, "int64"), nanos: field(2, "int32") } },
    Vertex: {
      fields: {
        digest: field(1, "string"),
        name: field(3, "string"),
        cached: field(4, "bool"),
        started: field(5, "Timestamp"),
        completed: field(6, "Timestamp"),
        error: field(7, "string"),
      },
    },
    Log: { fields: { vertex: field(1, "string"), msg: field(4, "bytes") } },
    Trace: { fields: { vertexes: field(1, "Vertex", "repeated"), logs: field(3, "Log", "repeated") } },
  },
}).lookupType("Trace");

/** Start and end, in milliseconds by the engine's clock. */
export type Period = [number, number];

function milliseconds({ seconds = 0, nanos = 0 }: Timestamp): number {
  return seconds * 1000 + Math.floor(nanos / 1e6);
}

/**
 * Shows a generated `RUN ["/bin/sh", "-c", "…"]` as the command inside it. A step that begins with `: "title";` is
 * shown as that title, because its script may contain an error message, which would look like a real error in the log.
 */
function titleOf(name: string): string {
  return name
    .replace(/(--mount=\S+ +)+/, "")
    .replace(/RUN : "([^"]+)";[^]*/, "$1")
    .replace(/RUN \["\/bin\/sh", ?"-c", ?"(.*)"\]$/, "RUN $1");
}

/** Turns BuildKit's encoded progress into log lines, and notes when each step ran. */
export class BuildProgress {
  private readonly announced = new Set<string>();
  private readonly output = new Map<string, LineSplitter>();
  private readonly ran = new Map<string, Period>();
  failedStep: string | undefined;

  constructor(private readonly log: (line: string) => void) {}

  /** Steps that never ended, as in a cancelled build, count until now. */
  get periods(): Period[] {
    return Array.from(this.ran.values(), ([from, to]) => [from, to || Math.max(from, Date.now())]);
  }

  take(encoded: string): void {
    const trace = traceType.toObject(traceType.decode(Buffer.from(encoded, "base64")), {
      longs: Number,
    }) as Trace;
    for (const { digest, name, cached, started, completed, error } of trace.vertexes ?? []) {
      if (!started) continue;
      const from = Math.min(this.ran.get(digest)?.[0] ?? Infinity, milliseconds(started));
      this.ran.set(digest, [from, completed ? milliseconds(completed) : 0]);
      if (!this.announced.has(digest) && /^\[(?!internal\])/.test(name)) {
        this.announced.add(digest);
        this.log(`\x1b[36m${titleOf(name)}\x1b[0m${cached ? " \x1b[2m(cached)\x1b[0m" : ""}`);
      }
      if (error && !/cancel/i.test(error)) this.failedStep ??= titleOf(name);
    }
    for (const { vertex, msg } of trace.logs ?? []) {
      const splitter = this.output.get(vertex) ?? new LineSplitter();
      this.output.set(vertex, splitter);
      for (const line of splitter.push(Buffer.from(msg ?? []))) this.log(line);
    }
    for (const { digest, completed } of trace.vertexes ?? []) {
      if (completed) for (const line of this.output.get(digest)?.end() ?? []) this.log(line);
    }
  }

  end(): void {
    for (const splitter of this.output.values()) for (const line of splitter.end()) this.log(line);
  }
}

/** One message of a pull, a push, an import or a build. */
export interface Progress<Extra = unknown> {
  id?: string;
  status?: string;
  progressDetail?: { current?: number };
  aux?: Extra;
}

interface Failure {
  errorDetail?: { message?: string };
  /** Docker has deprecated this field. */
  error?: string;
}

/** The engine has already answered 200 when the work fails, so it reports the failure as a message in the stream. */
export async function* progressOf<Extra>(
  stream: NodeJS.ReadableStream,
  explain: (said: string) => Error = (said) => new Error(said),
): AsyncGenerator<Progress<Extra>> {
  for await (const message of jsonLines<Progress<Extra> & Failure>(stream)) {
    const { errorDetail, error } = message;
    if (errorDetail || error) throw explain(errorDetail?.message ?? error ?? "it gave no reason");
    yield message;
  }
}

/** Logs each step of each layer once. The engine repeats a step ten times a second for as long as it lasts. */
export async function* pullLog(messages: AsyncIterable<Progress>): AsyncGenerator<string> {
  const said = new Set<string>();
  for await (const { id, status, progressDetail } of messages) {
    const line = id ? `${id}: ${status}` : status;
    if (!status || !line || progressDetail?.current !== undefined || said.has(line)) continue;
    said.add(line);
    yield line;
  }
}
