import { and, eq, isNotNull, isNull, max, sql } from "drizzle-orm";
import { sha256 } from "~/base/crypto";
import { failure, isUserError, messageOf } from "~/base/errors";
import { publish } from "~/base/state/bus";
import { only, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { toStorable } from "~/base/text";
import { fromNow, second } from "~/base/time";
import { lockApp, ownerOf, scopeOf } from "~/features/apps/apps/access";
import { apps, type App } from "~/features/apps/apps/tables";
import { runAppCommand, type CommandUse } from "~/features/apps/variables/app-command";
import type { Facts, Failures } from "~/features/backups/safety/safety";
import { registryLoginsOf } from "~/features/deploy/credentials/store";
import { withBackupInstance, type Beside } from "~/features/deploy/instances/commands";
import { specOf } from "~/features/deploy/instances/spec";
import type { InstanceRow } from "~/features/deploy/instances/tables";
import type { Platform } from "~/features/platform";
import type { ProviderBackupView } from "./schemas";
import { providerBackups, providers, type Provider } from "./tables";

export async function readBackupCommands(db: Database, appId: string): Promise<Provider | undefined> {
  return (await db.select().from(providers).where(eq(providers.appId, appId)))[0];
}

export function sidecarArtifactId(image: string): string {
  return `sidecar_${sha256(image).slice(0, 16)}`;
}

export async function latestNumber(db: Database, appId: string): Promise<number | null> {
  const succeeded = and(
    eq(providerBackups.appId, appId),
    isNotNull(providerBackups.finishedAt),
    isNull(providerBackups.error),
  );
  return only(
    await db
      .select({ number: max(providerBackups.number) })
      .from(providerBackups)
      .where(succeeded),
  ).number;
}

const interrupted = "It was interrupted.";

/** For each app that has a provider: its last good backup, and those that have failed since. */
export async function customBackupRecords(
  db: Database,
  workspaceId?: string,
): Promise<Map<string, Facts["provider"]>> {
  const own = sql`from provider_backups as backup where backup.app_id = providers.app_id`;
  const lastGood = sql`(select max(finished_at) ${own} and error is null)`;
  const rows = await db
    .select({
      appId: providers.appId,
      lastGoodAt: sql<number | null>`(extract(epoch from ${lastGood}) * 1000)::float`,
      failures: sql<Failures | null>`(select json_build_object('count', count(*),
          'since', extract(epoch from min(finished_at)) * 1000,
          'error', split_part((array_agg(error order by number desc))[1], chr(10), 1))
        ${own} and error <> ${interrupted} and finished_at > coalesce(${lastGood}, '-infinity') having count(*) > 0)`,
    })
    .from(providers)
    .innerJoin(apps, eq(apps.id, providers.appId))
    .where(workspaceId ? eq(apps.workspaceId, workspaceId) : undefined);
  return new Map(rows.map((row) => [row.appId, { ...row, failures: row.failures ?? undefined }]));
}

/** A command that does not use its argument by name gets it at its end, as a script's path would. */
export function withArgument(command: string): string {
  return /\$\{?[1@*]/.test(command) ? command : `${command} "$1"`;
}

async function run(
  platform: Platform,
  app: App,
  { settings }: Provider,
  beside: Beside,
  { action, number, owner, signal }: CommandUse & { action: "backup" | "restore"; number: number },
): Promise<void> {
  const { runtime } = platform;
  const { image, timeout_seconds: seconds } = settings;
  const command = {
    title: `The provider's ${action} of number ${number}`,
    command: withArgument(settings[`${action}_command`]),
    args: [String(number)],
    seconds,
  };
  if (!image && "id" in beside) {
    // What an interrupted Keelson has left running must not run beside this.
    await runtime.endCommands(beside.id, owner);
    return runAppCommand(runtime, await specOf(platform, app, beside), {
      ...command,
      owner,
      signal,
      inside: true,
    });
  }

  const artifact = { owner: ownerOf(app), artifactId: sidecarArtifactId(image ?? "") };
  if (image && !(await runtime.hasArtifact(artifact.owner, artifact.artifactId))) {
    const registries = await registryLoginsOf(platform, app.workspaceId);
    await runtime.importImage({ ...artifact, image, registries, log: () => undefined, signal });
  }
  await withBackupInstance(platform, app, beside, { owner, signal }, (spec, use) =>
    runAppCommand(runtime, { ...spec, ...artifact }, { ...command, ...use, inside: false }),
  );
}

/** Returns the new backup's number. */
export async function runBackupCommand(
  platform: Platform,
  app: App,
  provider: Provider,
  replica: InstanceRow,
  reason: ProviderBackupView["reason"],
  use: CommandUse,
): Promise<number> {
  const { db } = platform;
  const { number } = await db.transaction(async (tx) => {
    await lockApp(tx, app.id);
    const next = sql`(select coalesce(max(number), 0) + 1 from provider_backups where app_id = ${app.id})`;
    const deadline = fromNow((provider.settings.timeout_seconds + 60) * second);
    return only(
      await tx.insert(providerBackups).values({ appId: app.id, number: next, reason, deadline }).returning(),
    );
  });
  const end = (error: string | null): Promise<void> =>
    db.transaction(async (tx) => {
      const isIt = and(eq(providerBackups.appId, app.id), eq(providerBackups.number, number));
      await tx.update(providerBackups).set({ error, finishedAt: new Date() }).where(isIt);
      if (!error)
        await tx
          .update(providers)
          .set({ restoreOnce: null })
          .where(and(eq(providers.appId, app.id), eq(providers.restoreOnce, 0)));
      await publish(tx, `events:${app.workspaceId}`, "alerts");
      if (!error || use.signal.aborted) return;
      const facts = {
        operation_id: use.owner,
        name: app.name,
        app_name: app.name,
        error: error.split("\n", 1)[0] ?? "",
      };
      await appendEvent(tx, "backup.failed", scopeOf(app), facts);
    });
  await run(platform, app, provider, replica, { ...use, action: "backup", number }).catch(
    async (error: unknown) => {
      await end(use.signal.aborted ? interrupted : toStorable(messageOf(error) || interrupted));
      throw error;
    },
  );
  await end(null);
  return number;
}

/** At a start: the chosen number once, or else the latest. */
export async function runRestoreCommand(
  platform: Platform,
  app: App,
  provider: Provider,
  beside: Beside,
  use: CommandUse,
  say: (line: string) => void,
): Promise<void> {
  const { appId, restoreOnce, settings } = provider;
  const number = restoreOnce ?? (settings.restore_on_start ? await latestNumber(platform.db, appId) : null);
  try {
    if (number) say(`Restoring number ${number} with the provider`);
    if (number) await run(platform, app, provider, beside, { ...use, action: "restore", number });
  } catch (error) {
    throw isUserError(error) ? failure(`The app was not started without its data. ${error.message}`) : error;
  } finally {
    if (restoreOnce && !platform.shutdown.aborted)
      await platform.db
        .update(providers)
        .set({ restoreOnce: null })
        .where(and(eq(providers.appId, appId), eq(providers.restoreOnce, restoreOnce)));
  }
}
