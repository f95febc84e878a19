import { eq } from "drizzle-orm";
import { only, updateRow, type Database } from "~/base/state/database";
import { appendEvent } from "~/base/state/events";
import { lockApp, scopeOf } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import { abortWhen, explainFailure, interruptedTooOften, maxAttempts, Overtaken } from "~/features/attempts";
import type { Platform } from "~/features/platform";
import { settingsForBuild } from "./build-settings";
import { DeploymentLog } from "./log";
import { readDeployment } from "./queries";
import type { DeploymentStep } from "./states";
import { deployments, type Deployment } from "./tables";
import { factsOf, failDeployment } from "./transitions";

export interface Claim {
  app: App;
  deployment: Deployment;
}

/** Takes a deployment up in `status`, or fails it if it was interrupted too often. The caller holds the app's lock. */
export async function claim(
  tx: Database,
  app: App,
  deployment: Deployment,
  status: "building" | "releasing",
): Promise<Claim | undefined> {
  if (deployment.attempts >= maxAttempts && deployment.step !== "switch") {
    await failDeployment(tx, app, deployment, interruptedTooOften("this deployment", "deploy again"));
    return undefined;
  }
  const changes = {
    status,
    attempts: deployment.attempts + 1,
    startedAt: deployment.startedAt ?? new Date(),
    // An interrupted scan goes on with the image that was built.
    ...(status === "building" &&
      deployment.step !== "scan" && { buildSettings: settingsForBuild(app, deployment) }),
  };
  return {
    app,
    deployment: only(
      await tx.update(deployments).set(changes).where(eq(deployments.id, deployment.id)).returning(),
    ),
  };
}

/** One job's attempt at a deployment. Its writes fail once the deployment is cancelled, or a later attempt has begun. */
export class Attempt {
  readonly log: DeploymentLog;
  /** As it was when the attempt began. */
  readonly app: App;
  deployment: Deployment;

  constructor(
    readonly platform: Platform,
    { app, deployment }: Claim,
  ) {
    this.app = app;
    this.deployment = deployment;
    this.log = new DeploymentLog(platform, deployment.id);
  }

  async isOvertaken(db: Database): Promise<boolean> {
    const { id, status, attempts } = this.deployment;
    const [now] = await db
      .select({ status: deployments.status, attempts: deployments.attempts })
      .from(deployments)
      .where(eq(deployments.id, id));
    return now?.status !== status || now.attempts !== attempts;
  }

  change<T>(work: (tx: Database, app: App) => Promise<T>): Promise<T> {
    return this.platform.db.transaction(async (tx) => {
      const app = await lockApp(tx, this.app.id);
      if (!app || (await this.isOvertaken(tx))) throw new Overtaken();
      return work(tx, app);
    });
  }

  /** Moves on to a step. `also` joins the same transaction, and may return more changes to the deployment. */
  async advance(
    step: DeploymentStep,
    also?: (tx: Database, app: App) => Promise<Partial<Deployment> | undefined>,
  ): Promise<void> {
    const changes = await this.change(async (tx, app) => {
      const changes = { ...(await also?.(tx, app)), step };
      await updateRow(tx, deployments, this.deployment.id, changes);
      await appendEvent(tx, "deployment.progressed", scopeOf(app), {
        ...factsOf(app, this.deployment),
        step,
      });
      return changes;
    });
    this.deployment = { ...this.deployment, ...changes };
  }
}

/** Runs the work until it ends, fails or is cancelled. A stop of Keelson leaves the deployment for the next start. */
export async function runAttempt(
  platform: Platform,
  claimed: Claim,
  work: (attempt: Attempt, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const attempt = new Attempt(platform, claimed);
  const { bus, db, shutdown } = platform;
  if (claimed.deployment.attempts > 1)
    attempt.log.announce("Keelson was interrupted, and takes this deployment up again");
  try {
    const check = async (): Promise<Error | undefined> =>
      (await attempt.isOvertaken(db)) ? new Overtaken() : undefined;
    await abortWhen(
      bus,
      { topic: `deployment:${claimed.deployment.id}`, check, parent: shutdown },
      (signal) => work(attempt, signal),
    );
  } catch (error) {
    await attempt.log.finish();
    if (error instanceof Overtaken || shutdown.aborted) return;
    // Past the switch the release is serving, so it cannot fail. The next attempt finishes it.
    if ((await readDeployment(db, claimed.deployment.id))?.step === "switch") throw error;
    const { lastLines, mask } = attempt.log;
    const message =
      mask(explainFailure(platform, claimed.deployment.id, error, "deploy again")) +
      (lastLines.length > 0 ? `\n\nLast lines:\n${lastLines.join("\n")}` : "");
    await attempt
      .change((tx, app) => failDeployment(tx, app, attempt.deployment, message))
      .catch((refusal: unknown) => {
        if (!(refusal instanceof Overtaken)) throw refusal;
      });
  }
}
