import { failure } from "~/base/errors";
import { second, sleep, withDeadline } from "~/base/time";
import type { Attempt } from "../deployments/attempt";
import { describeExit } from "../replicas/diagnosis";
import { instanceSpec, type Release } from "../replicas/release";

/**
 * Runs the command in an instance named after the deployment. After a crash of Keelson the same instance is
 * found and waited for, so that a migration does not run twice.
 */
export async function runReleaseCommand(
  attempt: Attempt,
  release: Release,
  command: string,
  parent: AbortSignal,
): Promise<void> {
  const { platform, app, deployment, log } = attempt;
  const { runtime, config } = platform;
  const seconds = config.KEELSON_BUILD_TIMEOUT_SECONDS;
  const reason = failure(
    `The release command was stopped at its time limit of ${seconds} seconds. It must end by itself.`,
  );
  log.announce(`Running the release command: ${log.mask(command).replaceAll("\n", "; ")}`);

  await withDeadline({ ms: seconds * second, reason, parent }, async (signal) => {
    let instance = await runtime.start({
      ...instanceSpec(deployment.id, app, release),
      command,
      listen: null,
    });
    for await (const { lines } of runtime.logs(deployment.id, { cursor: null, follow: true, signal })) {
      for (const line of lines) log.write(line.text);
    }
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
      throw failure(
        `The release command ${describeExit(instance.exit, release.settings)}. Mend it, then deploy again.`,
      );
    }
  });
}
