import type { Duplex } from "node:stream";
import { failure } from "~/base/errors";
import { second, sleep, withChildSignal } from "~/base/time";
import type { RunResult } from "../../programs";
import { feed, TaskOutput } from "../task-output";
import type { TaskIo } from "../tasks";
import { explainEngineError, type Engine } from "./engine";
import { framesOf } from "./logs";

/** dockerode's own calls send their options as a body, which the engine can pass on to the program's input. */
export function hijack(engine: Engine, path: string, body = ""): Promise<Duplex> {
  const request = {
    path,
    method: "POST",
    hijack: true,
    file: Buffer.from(body),
    headers: { "Content-Type": "application/json" },
  };
  return engine.call(() => engine.dial<Duplex>(request));
}

/** Relays input and output until the program closes the connection. */
export async function relay(socket: Duplex, io: TaskIo): Promise<TaskOutput> {
  const output = new TaskOutput(io);
  await withChildSignal(io.signal, async (controller) => {
    controller.signal.addEventListener("abort", () => socket.destroy());
    if (io.input) feed(io.input, socket).catch((error: unknown) => controller.abort(error));
    const frames = framesOf(socket);
    for (;;) {
      const next = await frames.next().catch((error: unknown) => Promise.reject(explainEngineError(error)));
      if (next.done) break;
      for (const { stream, content } of next.value) await output.take(stream, content);
    }
    controller.signal.throwIfAborted();
  });
  return output;
}

const marker = "KEELSON_RUN";
// The engine cannot kill an exec, so its processes are found by an environment variable that they inherit.
const killMarked = 'for p in /proc/[0-9]*; do grep -qs "$0" "$p/environ" && kill -KILL "${p#/proc/}"; done';

/** Runs a command in a container that is running. */
export async function execIn(
  engine: Engine,
  container: string,
  Cmd: string[],
  io: TaskIo,
  isMarked = true,
): Promise<RunResult> {
  const options = {
    Cmd,
    AttachStdout: true,
    AttachStderr: true,
    Env: isMarked ? [`${marker}=${io.owner}`] : [],
  };
  const exec = await engine.call(() => engine.docker.getContainer(container).exec(options));
  const output = await relay(await hijack(engine, `/exec/${exec.id}/start`, "{}"), io);
  for (let tries = 0; tries < 100; tries++, await sleep(50)) {
    const { Running, ExitCode } = await engine.call(() => exec.inspect());
    if (!Running) return output.result(ExitCode);
  }
  throw failure(
    "The connection to the command was lost before it ended. Check the Docker engine, then try again.",
  );
}

export async function endExecs(engine: Engine, container: string, owner: string): Promise<void> {
  const io = { owner, signal: AbortSignal.timeout(10 * second) };
  await execIn(engine, container, ["/bin/sh", "-c", killMarked, `${marker}=${owner}`], io, false).catch(
    () => undefined,
  );
}
