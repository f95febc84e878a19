import { lastLinesOf } from "~/adapters/runtimes/last-lines";
import type { InstanceSpec } from "~/adapters/runtimes/runtime";
import { probeInSandbox } from "~/adapters/sandbox-probe";
import { failure, isUserError } from "~/base/errors";
import { stripEscapes } from "~/base/text";
import { urlOf } from "~/features/apps/apps/hosts";
import type { App } from "~/features/apps/apps/tables";
import { runAppCommand } from "~/features/apps/variables/app-command";
import { maskFor } from "~/features/apps/variables/masking";
import { releaseSettingsOf } from "~/features/deploy/deployments/release";
import { passGate } from "~/features/deploy/instances/health-check";
import type { Run } from "~/features/storage/operations/run";
import type { BackupSettings } from "../backups/schemas";

/** Starts the app in the drill's sandbox, and has it pass its health check and the check command. */
export async function tryApp(
  run: Run,
  app: App,
  spec: InstanceSpec,
  settings: BackupSettings,
): Promise<void> {
  const { platform, signal } = run;
  const { runtime } = platform;
  await run.step("Starting the app");
  const instance = await runtime.start(spec);
  const url = new URL(urlOf(platform.config, app));
  const probed = { app, settings: releaseSettingsOf(app) };
  await passGate(platform, probed, instance, signal, (address, signal) =>
    probeInSandbox({ ...run.context, signal }, address, app.healthPath ?? "/", url),
  ).catch(async (error: unknown) => {
    if (!isUserError(error) || signal.aborted) throw error;
    const said = (await lastLinesOf(runtime, spec.id))
      .map(stripEscapes)
      .map(maskFor(spec.variables))
      .join("\n")
      .slice(-4000);
    throw failure(
      `The data is whole, but the app did not start with it. ${error.message} ` +
        `If it cannot start without the outside, give it data-only drills.${said && `\n\nLast lines:\n${said}`}`,
    );
  });
  const { check_command: command, hook_timeout_seconds: seconds } = settings;
  if (!command) return;
  await run.step("Running the check command");
  await runAppCommand(runtime, spec, {
    owner: run.id,
    signal,
    title: "The check command",
    command,
    seconds,
    inside: true,
  });
}
