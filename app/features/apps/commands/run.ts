import { once } from "node:events";
import { PassThrough } from "node:stream";
import { and, eq } from "drizzle-orm";
import * as z from "zod";
import type { RunResult } from "~/adapters/programs";
import { conflict, failure, isUserError, messageOf, UserError } from "~/base/errors";
import { newId } from "~/base/ids";
import { body } from "~/base/input/fields";
import { parse } from "~/base/input/validation";
import { lockName, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { counted, isStorable } from "~/base/text";
import { second, withDeadline } from "~/base/time";
import { addCommand, attachTo } from "~/features/deploy/instances/commands";
import { specOf, volumeIdsOf } from "~/features/deploy/instances/spec";
import { instances, type InstanceRow } from "~/features/deploy/instances/tables";
import { requireOfTarget } from "~/features/deploy/kubernetes/location";
import type { Stream, StreamMessage } from "~/features/endpoint";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { changeApp, scopeOf } from "../apps/access";
import { commandField } from "../apps/schemas";
import type { App } from "../apps/tables";

/** Each command gets its app's limits, and none counts against a plan, so their number is capped. */
const maxPerWorkspace = 3;

export const commandSchema = body({
  command: commandField.describe("A shell command."),
  args: z
    .array(z.string().max(10_000).refine(isStorable, "Remove the NUL or broken character."))
    .max(200)
    .default([])
    .describe('The shell\'s "$@".'),
});

/** Returns the release that a command would run in. */
async function checkCanRun(tx: Database, app: App): Promise<string> {
  if (!app.currentDeploymentId)
    throw conflict("This app has no release to run a command in yet. Deploy it first.");
  await requireOfTarget(tx, [app.id], "commands");
  if (app.heldBy)
    throw conflict("A deploy, a backup or a restore is using this app's data. Wait for it to end.");
  return app.currentDeploymentId;
}

/** Checks for a hold again, under the app's lock. A hold that began earlier refuses the command, and a later one finds its row. */
function addRun(platform: Platform, actor: Actor, appId: string): Promise<[App, InstanceRow]> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const deploymentId = await checkCanRun(tx, app);
    await lockName(tx, `commands of ${app.workspaceId}`);
    const isRun = and(eq(instances.workspaceId, app.workspaceId), eq(instances.purpose, "run"));
    if ((await tx.$count(instances, isRun)) >= maxPerWorkspace)
      throw new UserError(
        "rate_limited",
        `A workspace can run ${maxPerWorkspace} commands at once. Wait for one to end.`,
      );
    const volumeIds = await volumeIdsOf(tx, app.id);
    return [app, await addCommand(tx, app, { id: newId("run"), purpose: "run", deploymentId, volumeIds })];
  });
}

/** Runs a command beside the live release, with its image, variables and data. It ends when the caller leaves, or when a hold or a deletion needs the data. */
export async function runCommand(
  platform: Platform,
  actor: Actor,
  appId: string,
  input: unknown,
): Promise<Stream> {
  const { config, log, runtime } = platform;
  const request = await changeApp(platform, actor, appId, async (tx, app) => {
    const request = parse(commandSchema, input);
    await checkCanRun(tx, app);
    // Not the command itself, which may hold a secret.
    await appendEvent(tx, "app.command_run", scopeOf(app, actor), { app_name: app.name });
    return request;
  });
  const seconds = config.KEELSON_BUILD_TIMEOUT_SECONDS;
  const reason = failure(`The command was stopped at its time limit of ${counted(seconds, "second")}.`);

  async function run(messages: PassThrough, parent: AbortSignal): Promise<RunResult> {
    const [app, instance] = await addRun(platform, actor, appId);
    return attachTo(platform, instance, parent, (parent) =>
      withDeadline({ ms: seconds * second, reason, parent }, async (signal) => {
        // A slow reader slows the command down, so that its output does not gather here.
        const sender = (event: string) => async (chunk: Buffer) => {
          if (!messages.write({ event, data: chunk.toString("base64") }))
            await once(messages, "drain", { signal });
        };
        const io = { owner: instance.id, output: sender("stdout"), errorOutput: sender("stderr"), signal };
        return runtime.runCommand(await specOf(platform, app, instance), {
          ...request,
          ...io,
          inside: false,
        });
      }),
    );
  }

  return async function* (parent) {
    const messages = new PassThrough({ objectMode: true });
    void run(messages, parent).then(
      ({ exitCode }) => messages.end({ event: "exit", data: { code: exitCode } }),
      (err: unknown) => {
        if (!isUserError(err) && !parent.aborted) log.error({ err }, "A one-off command failed");
        messages.end({ event: "error", data: { message: messageOf(err) } });
      },
    );
    yield* messages as AsyncIterable<StreamMessage>;
  };
}
