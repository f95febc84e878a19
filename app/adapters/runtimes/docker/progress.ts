import { jsonLines } from "./engine";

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
