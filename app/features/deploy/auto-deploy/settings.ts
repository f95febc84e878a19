import { and, eq, ne } from "drizzle-orm";
import { pushFormats } from "~/adapters/git-hosts/push";
import { conflict } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { addJob } from "~/base/state/jobs";
import { changeApp, findApp, recordAppUpdate, scopeOf } from "~/features/apps/apps/access";
import { apps, type App } from "~/features/apps/apps/tables";
import type { Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import { isOutOfReach, readHook, requestHookSync, targetOf } from "./hooks";
import { autoDeployProblem } from "./readiness";
import { autoDeployChangeSchema, type AutoDeployView } from "./schemas";
import { readPushSettings, readSecrets, replaceSecret, storePushSettings, webhookUrl } from "./secrets";
import { deliveries } from "./tables";

async function hookView(db: Database, app: App): Promise<AutoDeployView["hook"]> {
  const [hook, target] = [await readHook(db, app.id), await targetOf(db, app)];
  if (!hook || !target) return { status: "manual", error: null };
  return { status: hook.dueAt ? "pending" : hook.error ? "failed" : "registered", error: hook.error };
}

export async function getAutoDeploy(
  { config, db }: BasicPlatform,
  actor: Actor,
  appId: string,
): Promise<AutoDeployView> {
  const app = await findApp(db, actor, appId);
  const { poll, watchPaths, sealedSecret, awaitsSignedPush } = await readPushSettings(db, app.id);
  const urls = Array.from(pushFormats.keys(), (host) => [host, webhookUrl(config, host, app.id)] as const);
  const settings = {
    enabled: app.autoDeploy,
    poll,
    has_secret: sealedSecret !== null,
    hook: await hookView(db, app),
  };
  const arrivals = await db
    .selectDistinct({ isRefused: deliveries.isRefused })
    .from(deliveries)
    .where(and(eq(deliveries.appId, app.id), ne(deliveries.source, "poll")));
  const missing = autoDeployProblem({
    ...settings,
    repoUrl: app.repoUrl,
    isStopped: app.desired !== "running",
    unreachableUrl: isOutOfReach(config, app.repoUrl ?? "") ? config.KEELSON_URL : null,
    hasSigned: !awaitsSignedPush && arrivals.some(({ isRefused }) => !isRefused),
    hasRefused: arrivals.some(({ isRefused }) => isRefused),
  });
  return { ...settings, missing, watch_paths: watchPaths, webhook_urls: Object.fromEntries(urls) };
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
    // Watching the repository root is the same as watching everything.
    const watchPaths = paths.includes("") ? [] : [...new Set(paths)];
    const changed = {
      auto_deploy: enabled !== app.autoDeploy,
      poll: poll !== before.poll,
      watch_paths: watchPaths.join("\n") !== before.watchPaths.join("\n"),
    };
    const fields = Object.entries(changed).flatMap(([field, isChanged]) => (isChanged ? [field] : []));
    await updateRow(tx, apps, app.id, { autoDeploy: enabled });
    await storePushSettings(tx, app.id, {
      poll,
      watchPaths,
      polledCommit: poll ? before.polledCommit : null,
    });
    if (poll && enabled) await addJob(tx, "poll_app", app.id);
    if (fields.length > 0) await recordAppUpdate(tx, app, actor, fields);
    return getAutoDeploy({ config: platform.config, db: tx }, actor, app.id);
  });
}

/**
 * Returns the new secret. The old one stops working at once, except for a hook that Keelson manages, where it works
 * until the git host has the new one.
 */
export function rotateWebhookSecret(platform: Platform, actor: Actor, appId: string): Promise<string> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const { status } = await hookView(tx, app);
    const isManaged = status === "registered" || status === "pending";
    const atHost = isManaged ? (await readSecrets(tx, platform.keyring, app.id)).at(-1) : undefined;
    const secret = await replaceSecret(tx, platform.keyring, app.id, atHost);
    if (isManaged) await requestHookSync(tx, app);
    await appendEvent(tx, "app.webhook_rotated", scopeOf(app, actor), { app_name: app.name });
    return secret;
  });
}

/** For a hook that could not be registered, or that someone has changed at the host. */
export function registerHookAgain(platform: Platform, actor: Actor, appId: string): Promise<AutoDeployView> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    if (!(await targetOf(tx, app)))
      throw conflict(
        "This app has no git account. Link one on the Git page, and choose it in the app's settings.",
      );
    await requestHookSync(tx, app);
    return getAutoDeploy({ config: platform.config, db: tx }, actor, app.id);
  });
}
