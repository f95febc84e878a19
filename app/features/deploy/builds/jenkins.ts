import { eq } from "drizzle-orm";
import { RunWatch } from "~/adapters/jenkins/follow";
import type { JenkinsJob } from "~/adapters/jenkins/job";
import type { BuildParameters } from "~/adapters/jenkins/parameters";
import { canonicalRegistry, type RegistryLogins } from "~/adapters/runtimes/registries";
import type { ArtifactRequest } from "~/adapters/runtimes/runtime";
import { failure, isUserError } from "~/base/errors";
import { only } from "~/base/state/database";
import { slugify } from "~/base/text";
import { imageNameOf } from "~/features/apps/apps/hosts";
import { maskFor } from "~/features/apps/variables/masking";
import { readVariables, valuesOf } from "~/features/apps/variables/store";
import { jobOf, secretsOf } from "../builders/store";
import { builders, jenkinsRuns, type Builder, type JenkinsRun } from "../builders/tables";
import type { Attempt } from "../deployments/attempt";
import { readRun } from "./jenkins-stops";

export async function hasJenkinsRun({ platform, deployment }: Attempt): Promise<boolean> {
  return (await readRun(platform.db, deployment.id)) !== undefined;
}

function recordRun(attempt: Attempt): Promise<{ builder: Builder; run: JenkinsRun }> {
  const { app, deployment } = attempt;
  return attempt.change(async (tx) => {
    const [builder] = await tx
      .select()
      .from(builders)
      .where(eq(builders.name, app.builder ?? ""))
      .for("key share");
    if (!builder)
      throw failure(`The Jenkins server ${app.builder} was just renamed or removed. Deploy again.`);
    const image = `${builder.imagePrefix}/${imageNameOf(app)}:${deployment.id}`;
    const row = { deploymentId: deployment.id, builderId: builder.id, image };
    return { builder, run: only(await tx.insert(jenkinsRuns).values(row).returning()) };
  });
}

function saveRun(attempt: Attempt, changes: Partial<JenkinsRun>): Promise<void> {
  return attempt.change(async (tx) => {
    await tx.update(jenkinsRuns).set(changes).where(eq(jenkinsRuns.deploymentId, attempt.deployment.id));
  });
}

/** No variable or credential is among them: Jenkins shows parameters to all who can see the job. */
function parametersOf({ app, deployment }: Attempt, image: string): BuildParameters {
  return {
    repository: app.repoUrl ?? "",
    branch: deployment.branch ?? "",
    commit: deployment.commit ?? "",
    app: slugify(app.name, 60) || app.id,
    port: String(app.port ?? ""),
    workspace: app.workspaceId,
    image,
    folder: app.rootDir ?? "",
    dockerfile: app.dockerfilePath ?? "",
  };
}

async function start(attempt: Attempt, job: JenkinsJob, { image }: JenkinsRun): Promise<number> {
  await job.check().catch(async (error: unknown) => {
    // Nothing was asked for, so there will be nothing to stop.
    await attempt.platform.db.delete(jenkinsRuns).where(eq(jenkinsRuns.deploymentId, attempt.deployment.id));
    throw error;
  });
  const queueId = await job.start(parametersOf(attempt, image));
  await saveRun(attempt, { queueId });
  return queueId;
}

async function runJob(
  attempt: Attempt,
  job: JenkinsJob,
  run: JenkinsRun,
  isNew: boolean,
  signal: AbortSignal,
): Promise<void> {
  const { log } = attempt;
  // Keelson may have died between its request and the answer, and must not ask twice.
  const isUnasked =
    isNew || (run.queueId === null && run.buildNumber === null && (await job.locate(run)).is === "gone");
  const queueId = isUnasked ? await start(attempt, job, run) : run.queueId;
  await new RunWatch(
    job,
    { ...run, queueId },
    {
      write: log.write,
      announce: (line) => log.announce(line),
      async save({ queueId, buildNumber, logOffset }) {
        await log.flush();
        await saveRun(attempt, { queueId, buildNumber, logOffset });
      },
      signal,
    },
  ).follow();
  await saveRun(attempt, { hasSucceeded: true });
}

/** The builder's login serves this one pull, whose name Keelson chose. No image that a user names gets it. */
function loginsFor(
  { imagePrefix, registryUsername: username }: Builder,
  password: string | null,
): RegistryLogins | undefined {
  return username && password
    ? new Map([[canonicalRegistry(imagePrefix.split("/")[0]), { username, password }]])
    : undefined;
}

/** Has Jenkins build the deployment's commit, or follows the run that an earlier attempt began. Then pulls its image. */
export async function buildOnJenkins(attempt: Attempt, request: ArtifactRequest): Promise<void> {
  const { platform, app, log } = attempt;
  const { db, keyring, runtime } = platform;
  const known = await readRun(db, attempt.deployment.id);
  const { builder, run } = known ?? (await recordRun(attempt));
  const { password, registryPassword } = secretsOf(keyring, builder);
  const variables = await readVariables(db, keyring, app.id);
  const masks = [maskFor(valuesOf(variables)), maskFor({ password, registry: registryPassword ?? "" })];
  log.mask = (text) => masks.reduce((masked, mask) => mask(masked), text);
  if (!known) {
    if (variables.some((one) => one.for_build))
      log.announce("Variables for the build are not sent to Jenkins");
    log.announce(`Asking Jenkins (${builder.name}) to build ${attempt.deployment.commit?.slice(0, 7)}`);
  }
  if (!run.hasSucceeded)
    await runJob(attempt, jobOf(platform, builder, request.signal), run, !known, request.signal);

  log.announce(`Pulling ${run.image}`);
  const registries = loginsFor(builder, registryPassword) ?? request.registries;
  await runtime.importImage({ ...request, registries, image: run.image }).catch((error: unknown) => {
    if (!isUserError(error) || request.signal.aborted || error.message.includes("could not be pushed"))
      throw error;
    // The runtime's own advice is about images that users name.
    const cause = error.message.replace(/^.*\n(?=Docker said)/, "");
    throw failure(
      `Jenkins's build succeeded, but ${run.image} could not be pulled. Check that the job pushes it, and the registry and its login under Administration.\n${cause}`,
    );
  });
}
