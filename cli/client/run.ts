import { once } from "node:events";
import { failure } from "~/base/errors";
import type { Session } from "./session";

/** One argument is run as a shell command. Several are run as a program and its arguments, and not split again. */
export async function runCommand(session: Session, words: string[]): Promise<void> {
  const { api, out } = session;
  const { id } = await session.app();
  const request = words.length === 1 ? { command: words[0] } : { command: '"$@"', args: words };
  for await (const { event, data } of await api.events("POST", `/api/apps/${id}/run`, request)) {
    if (event === "error") throw failure((data as { message: string }).message);
    if (out.json) out.result({ event, data });
    else if (event === "stdout" || event === "stderr") {
      if (!process[event].write(Buffer.from(data as string, "base64"))) await once(process[event], "drain");
    }
    if (event !== "exit") continue;
    process.exitCode = (data as { code: number | null }).code ?? 1;
    return;
  }
  throw failure("The connection was lost, which ends the command. Check what it has left half done.");
}
