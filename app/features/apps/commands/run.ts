import { once } from "node:events";
import { PassThrough } from "node:stream";
import * as z from "zod";
import { conflict, failure, isUserError, messageOf, UserError } from "~/base/errors";
import { newId } from "~/base/ids";
import { body } from "~/base/input/fields";
import { parse } from "~/base/input/validation";
import { appendEvent } from "~/base/state/events";
import { counted, isStorable } from "~/base/text";
import { second, withDeadline } from "~/base/time";
import { readDeployment } from "~/features/deploy/deployments/queries";
import { openRelease } from "~/features/deploy/deployments/release";
import { specWithData, volumeIdsOf } from "~/features/deploy/instances/spec";
import { refuseInCluster } from "~/features/deploy/kubernetes/location";
import type { Stream, StreamMessage } from "~/features/endpoint";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { changeApp, scopeOf } from "../apps/access";
import { commandField } from "../apps/schemas";

/** Each has its app's limits, and they count against no plan. */
const maxPerWorkspace = 3;
const running = new Map<string, number>();

export const commandSchema = body({
  command: commandField.describe("A shell command."),
  args: z
    .array(z.string().max(10_000).refine(isStorable, "Remove the NUL or broken character."))
    .max(200)
    .default([])
    .describe('The shell\'s "$@".'),
});

async function inTurn<T>(workspaceId: string, work: () => Promise<T>): Promise<T> {
  const count = (): number => running.get(workspaceId) ?? 0;
  if (count() >= maxPerWorkspace)
    throw new UserError(
      "rate_limited",
      `A workspace can run ${maxPerWorkspace} commands at once. Wait for one to end.`,
    );
  running.set(workspaceId, count() + 1);
  return work().finally(() => running.set(workspaceId, count() - 1));
}

/** Before an app's data is replaced or moved, since they would go on writing to the old. */
export async function endCommandsOf({ runtime }: Platform, appId: string): Promise<void> {
  for (const owner of (await runtime.tasks.owners()).keys())
    if (owner.endsWith(`-${appId}`)) await runtime.tasks.end(owner);
}

/** Runs a command beside the live release, with its image, variables and data. It ends when the caller leaves. */
export async function runCommand(
  platform: Platform,
  actor: Actor,
  appId: string,
  input: unknown,
): Promise<Stream> {
  const { config, keyring, log, runtime } = platform;
  const { app, release, request } = await changeApp(platform, actor, appId, async (tx, app) => {
    const request = parse(commandSchema, input);
    const current = await readDeployment(tx, app.currentDeploymentId);
    if (!current) throw conflict("This app has no release to run a command in yet. Deploy it first.");
    await refuseInCluster(tx, [app.id], "Keelson cannot run a command in it. Use kubectl exec.");
    if (app.heldBy)
      throw conflict("A deploy, a backup or a restore has this app's data just now. Wait for it to end.");
    // Not the command itself, which may hold a secret.
    await appendEvent(tx, "app.command_run", scopeOf(app, actor), { app_name: app.name });
    return { app, release: openRelease(keyring, current), request };
  });
  const owner = `${newId("run")}-${app.id}`;
  const spec = await specWithData(
    platform,
    { id: owner, volumeIds: await volumeIdsOf(platform.db, app.id) },
    app,
    release,
  );
  const seconds = config.KEELSON_BUILD_TIMEOUT_SECONDS;
  const reason = failure(`The command was stopped at its time limit of ${counted(seconds, "second")}.`);

  return async function* (parent) {
    const messages = new PassThrough({ objectMode: true });
    void inTurn(actor.workspaceId, () =>
      withDeadline({ ms: seconds * second, reason, parent }, (signal) => {
        // A slow reader slows the command down, so that its output does not gather here.
        const sender = (event: string) => async (chunk: Buffer) => {
          if (!messages.write({ event, data: chunk.toString("base64") }))
            await once(messages, "drain", { signal });
        };
        const io = { owner, output: sender("stdout"), errorOutput: sender("stderr") };
        return runtime.runCommand(spec, { ...request, ...io, inside: false, signal });
      }),
    ).then(
      ({ exitCode }) => messages.end({ event: "exit", data: { code: exitCode } }),
      (err: unknown) => {
        if (!isUserError(err) && !parent.aborted) log.error({ err }, "A one-off command failed");
        messages.end({ event: "error", data: { message: messageOf(err) } });
      },
    );
    yield* messages as AsyncIterable<StreamMessage>;
  };
}
