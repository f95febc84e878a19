import { and, eq, isNull, sql, type SQL } from "drizzle-orm";
import { JenkinsJob } from "~/adapters/jenkins/job";
import { conflict, invalidField, isUserError, UserError } from "~/base/errors";
import { isId, newId } from "~/base/ids";
import { parse } from "~/base/input/validation";
import { only, violates, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { sealerIn } from "~/base/state/sealing";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import type { BasicPlatform, Platform } from "~/features/platform";
import {
  builderChangeSchema,
  newBuilderSchema,
  type BuilderCheck,
  type BuilderInput,
  type BuilderView,
} from "./schemas";
import { jobOf, secretsOf, secretsOwner, type BuilderSecrets } from "./store";
import { builders, jenkinsRuns, type Builder } from "./tables";

// Written in raw SQL, because this feature may not import the apps feature.
const appCount = sql<number>`(select count(*)::int from apps where apps.builder = builders.name and apps.desired <> 'deleted')`;

async function viewsOf(db: Database, which?: SQL): Promise<BuilderView[]> {
  const rows = await db
    .select({ builder: builders, appCount })
    .from(builders)
    .where(which)
    .orderBy(builders.name);
  return rows.map(({ builder, appCount }) => ({
    id: builder.id,
    name: builder.name,
    url: builder.url,
    job: builder.job,
    username: builder.username,
    image_prefix: builder.imagePrefix,
    registry_username: builder.registryUsername,
    app_count: appCount,
    created_at: builder.createdAt.toISOString(),
  }));
}

/** The details of the builders that any user may see. */
export function builderChoices({ db }: BasicPlatform): Promise<{ name: string }[]> {
  return db.select({ name: builders.name }).from(builders).orderBy(builders.name);
}

export async function listBuilders({ db }: BasicPlatform, actor: Actor): Promise<BuilderView[]> {
  authorize(actor, "administer");
  return viewsOf(db);
}

/** In a transaction this locks the builder, so no app can choose it and no build can start on it meanwhile. */
async function findBuilder(db: Database, actor: Actor, id: string): Promise<Builder> {
  authorize(actor, "administer");
  const [found] = isId(id) ? await db.select().from(builders).where(eq(builders.id, id)).for("update") : [];
  if (!found) throw new UserError("not_found", "That Jenkins server is not connected. Check the id.");
  return found;
}

function registryIn(imagePrefix: string): string {
  return imagePrefix.split("/")[0] ?? "";
}

/** Checks that the settings could start a build, before they are saved. */
async function verify(platform: Platform, actor: Actor, given: BuilderInput): Promise<void> {
  const { guard, limits, shutdown } = platform;
  const blame = (field: string) => (error: unknown) => {
    throw isUserError(error) ? invalidField(field, error.message) : error;
  };
  if (given.registry_username && !given.registry_password)
    throw invalidField("registry_password", "Enter the registry's password, or clear its user name.");
  await limits.count("outsideCall", actor.userId);
  await guard.resolve(new URL(given.url)).catch(blame("url"));
  const registry = `https://${registryIn(given.image_prefix)}`;
  if (!URL.canParse(registry)) throw invalidField("image_prefix", "Check the registry's host and port.");
  await guard.resolve(new URL(registry)).catch(blame("image_prefix"));
  await new JenkinsJob(given, given.job, guard, shutdown).check().catch((error: unknown) => {
    throw isUserError(error) ? new UserError("validation_failed", error.message) : error;
  });
}

async function write(
  tx: Database,
  platform: Platform,
  by: Actor,
  id: string,
  given: BuilderInput,
): Promise<BuilderView> {
  const { name, url, job, username, password, registry_username: registryUsername = null } = given;
  const secrets: BuilderSecrets = {
    password,
    registryPassword: (registryUsername && given.registry_password) ?? null,
  };
  const sealedSecrets = (await sealerIn(tx, platform.keyring))(JSON.stringify(secrets), secretsOwner(id));
  const set = { name, url, job, username, imagePrefix: given.image_prefix, registryUsername, sealedSecrets };
  await tx
    .insert(builders)
    .values({ id, ...set })
    .onConflictDoUpdate({ target: builders.id, set })
    .catch((error: unknown) => {
      if (!violates(error, "builders_name_unique")) throw error;
      throw conflict(`A Jenkins server is called "${name}" already. Choose another name.`, "name");
    });
  await appendEvent(tx, "builder.saved", { by }, { name });
  return only(await viewsOf(tx, eq(builders.id, id)));
}

export async function connectBuilder(platform: Platform, actor: Actor, input: unknown): Promise<BuilderView> {
  authorize(actor, "administer");
  const given = parse(newBuilderSchema, input);
  await verify(platform, actor, given);
  return platform.db.transaction((tx) => write(tx, platform, actor, newId("bld"), given));
}

/** Drops the recorded runs, because their queue ids and build numbers mean nothing in another Jenkins job. */
async function forgetRuns(tx: Database, { id, name }: Builder): Promise<void> {
  const isFollowed = and(
    eq(jenkinsRuns.builderId, id),
    isNull(jenkinsRuns.stopAt),
    eq(jenkinsRuns.hasSucceeded, false),
  );
  if ((await tx.$count(jenkinsRuns, isFollowed)) > 0)
    throw conflict(`${name} is building an app. Wait for that deployment, or cancel it.`);
  await tx.delete(jenkinsRuns).where(eq(jenkinsRuns.builderId, id));
}

/** A secret that is left out keeps its value, but is only ever sent to the host that it was entered for. */
export async function updateBuilder(
  platform: Platform,
  actor: Actor,
  id: string,
  input: unknown,
): Promise<BuilderView> {
  const known = await findBuilder(platform.db, actor, id);
  const changes = parse(builderChangeSchema, input);
  const { name, url, job, username, imagePrefix } = known;
  const { password, registryPassword } = secretsOf(platform.keyring, known);
  if (!changes.password && new URL(changes.url ?? url).origin !== new URL(url).origin)
    throw invalidField("password", "Enter the token or password again, since the address has changed.");
  const isSameRegistry = registryIn(changes.image_prefix ?? imagePrefix) === registryIn(imagePrefix);
  const given = {
    name,
    url,
    job,
    username,
    password,
    image_prefix: imagePrefix,
    registry_username: known.registryUsername,
    registry_password: isSameRegistry ? registryPassword : null,
    ...changes,
  };
  await verify(platform, actor, given);
  return platform.db.transaction(async (tx) => {
    const now = await findBuilder(tx, actor, id);
    if (given.url !== now.url || given.job !== now.job) await forgetRuns(tx, now);
    return write(tx, platform, actor, id, given);
  });
}

export async function checkBuilder(platform: Platform, actor: Actor, id: string): Promise<BuilderCheck> {
  const builder = await findBuilder(platform.db, actor, id);
  await platform.limits.count("outsideCall", actor.userId);
  return { ignored_parameters: await jobOf(platform, builder, platform.shutdown).check() };
}

export function deleteBuilder({ db }: BasicPlatform, actor: Actor, id: string): Promise<void> {
  return db.transaction(async (tx) => {
    const builder = await findBuilder(tx, actor, id);
    const { name, app_count: count } = only(await viewsOf(tx, eq(builders.id, id)));
    if (count > 0)
      throw conflict(
        `${name} builds ${count === 1 ? "an app" : `${count} apps`}. Choose another builder there first.`,
      );
    await forgetRuns(tx, builder);
    await tx.delete(builders).where(eq(builders.id, id));
    await appendEvent(tx, "builder.deleted", { by: actor }, { name });
  });
}
