import { eq, sql } from "drizzle-orm";
import { pushFormats } from "~/adapters/git-hosts/push-formats";
import { randomToken } from "~/base/crypto";
import type { Database } from "~/base/database";
import { appendEvent } from "~/base/events";
import { addJob } from "~/base/jobs";
import { sealerIn, type SealedColumn } from "~/base/sealing";
import { parse } from "~/base/validation";
import type { Actor } from "../accounts/actor";
import { changeApp, findApp, scopeOf } from "../apps/access";
import { apps } from "../apps/tables";
import type { Platform, Store } from "../platform";
import { autoDeployChangeSchema, type AutoDeployView } from "./schemas";
import { pushSettings, type PushSettings } from "./tables";

export function secretOwner(appId: string): string {
  return `webhook ${appId}`;
}

export const sealedWebhookSecrets: SealedColumn = {
  column: pushSettings.sealedSecret,
  owner: sql`'webhook ' || ${pushSettings.appId}`,
};

export async function readPushSettings(db: Database, appId: string): Promise<PushSettings> {
  const [stored] = await db.select().from(pushSettings).where(eq(pushSettings.appId, appId));
  return stored ?? { appId, sealedSecret: null, watchPaths: [], poll: false, polledCommit: null };
}

export async function storePushSettings(
  tx: Database,
  appId: string,
  set: Partial<PushSettings>,
): Promise<void> {
  await tx
    .insert(pushSettings)
    .values({ appId, ...set })
    .onConflictDoUpdate({ target: pushSettings.appId, set });
}

export async function getAutoDeploy(
  { config, db }: Store,
  actor: Actor,
  appId: string,
): Promise<AutoDeployView> {
  const app = await findApp(db, actor, appId);
  const { poll, watchPaths, sealedSecret } = await readPushSettings(db, app.id);
  const urls = Array.from(
    pushFormats.keys(),
    (host) => [host, `${config.KEELSON_URL}/v1/webhooks/${host}/${app.id}`] as const,
  );
  return {
    enabled: app.autoDeploy,
    poll,
    watch_paths: watchPaths,
    has_secret: sealedSecret !== null,
    webhook_urls: Object.fromEntries(urls),
  };
}

export function changeAutoDeploy(
  platform: Platform,
  actor: Actor,
  appId: string,
  input: unknown,
): Promise<AutoDeployView> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const before = await readPushSettings(tx, app.id);
    const {
      enabled = app.autoDeploy,
      poll = before.poll,
      watch_paths: paths = before.watchPaths,
    } = parse(autoDeployChangeSchema, input);
    // The repository's top is everything.
    const watchPaths = paths.includes("") ? [] : [...new Set(paths)];
    const changed = {
      auto_deploy: enabled !== app.autoDeploy,
      poll: poll !== before.poll,
      watch_paths: watchPaths.join("\n") !== before.watchPaths.join("\n"),
    };
    const fields = Object.entries(changed).flatMap(([field, isChanged]) => (isChanged ? [field] : []));
    await tx.update(apps).set({ autoDeploy: enabled }).where(eq(apps.id, app.id));
    await storePushSettings(tx, app.id, {
      poll,
      watchPaths,
      polledCommit: poll ? before.polledCommit : null,
    });
    if (poll && enabled) await addJob(tx, "poll_app", app.id);
    if (fields.length > 0)
      await appendEvent(tx, "app.updated", scopeOf(app, actor), { app_name: app.name, fields });
    return getAutoDeploy({ config: platform.config, db: tx }, actor, app.id);
  });
}

/** Returns the new secret. The old one stops working at once. */
export function rotateWebhookSecret(platform: Platform, actor: Actor, appId: string): Promise<string> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const secret = randomToken();
    const seal = await sealerIn(tx, platform.keyring);
    await storePushSettings(tx, app.id, { sealedSecret: seal(secret, secretOwner(app.id)) });
    await appendEvent(tx, "app.webhook_rotated", scopeOf(app, actor), { app_name: app.name });
    return secret;
  });
}
