import { lastLinesOf } from "~/adapters/runtimes/last-lines";
import { failure } from "~/base/errors";
import { counted } from "~/base/text";
import { second, sleep, withDeadline } from "~/base/time";
import { addCommand } from "../instances/commands";
import { adviceOnOutput, describeExit } from "../instances/diagnosis";
import { stopGraceSeconds } from "../instances/retire";
import { mountableVolumeIds } from "../instances/spec";
import { startInstance } from "../instances/start";
import type { Attempt } from "./attempt";

/**
 * Runs the command in an instance named after the deployment. After a crash of Keelson the same instance is
 * found and waited for, so that a migration does not run twice.
 */
export async function runReleaseCommand(
  attempt: Attempt,
  command: string,
  parent: AbortSignal,
): Promise<void> {
  const { platform, app, deployment, log } = attempt;
  const { runtime, config } = platform;
  const seconds = config.KEELSON_BUILD_TIMEOUT_SECONDS;
  const reason = failure(
    `The release command was stopped at its time limit of ${counted(seconds, "second")}. It must end by itself.`,
  );
  log.announce(`Running the release command: ${log.mask(command).replaceAll("\n", "; ")}`);

  let cursor: string | null = null;
  async function copyOutput(options: { follow: boolean; signal: AbortSignal }): Promise<void> {
    for await (const batch of runtime.logs(deployment.id, { cursor, ...options })) {
      cursor = batch.cursor;
      for (const line of batch.lines) log.write(line.text);
    }
  }

  await withDeadline({ ms: seconds * second, reason, parent }, async (signal) => {
    const row = await attempt.change(async (tx, now) =>
      addCommand(tx, now, {
        id: deployment.id,
        purpose: "release",
        deploymentId: deployment.id,
        volumeIds: await mountableVolumeIds(tx, now),
      }),
    );
    const { container, settings, fault } = await startInstance(platform, app, row, signal, command);
    let instance = container;
    await copyOutput({ follow: true, signal });
    while (!instance.exit) {
      signal.throwIfAborted();
      const found = await runtime.inspect(deployment.id);
      if (!found) throw failure("The release command was removed while it ran. Deploy again.");
      instance = found;
      if (!instance.exit) await sleep(100, signal);
    }
    if (instance.exit.deliberate)
      throw failure("The release command was ended by a stop of Keelson. Deploy again.");
    if (instance.exit.code !== 0) {
      const cause = fault ?? adviceOnOutput(await lastLinesOf(runtime, deployment.id));
      throw failure(
        `The release command ${describeExit(instance.exit, settings)}. ${cause ?? "Fix it, then deploy again."}`,
      );
    }
  }).catch(async (error: unknown) => {
    if (!platform.shutdown.aborted && (await runtime.inspect(deployment.id))?.exit === null) {
      log.write("\x1b[33mThe release command is being interrupted. Check what it has left half done.\x1b[0m");
      await runtime.stop(deployment.id, stopGraceSeconds);
      await copyOutput({ follow: false, signal: platform.shutdown });
    }
    throw error;
  });
}
