import { eq } from "drizzle-orm";
import { second } from "~/base/time";
import { apps } from "../apps/tables";
import { deployments } from "../deployments/tables";
import type { Platform } from "../platform";
import { recordCrash } from "./crashes";
import { isHealthy, probeReplica } from "./gate";
import { replicas } from "./tables";

const failuresToRestart = 3;

/** Goes on probing the replicas that take requests, and has one that hangs replaced. */
export class HealthMonitor {
  private failures = new Map<string, number>();

  constructor(private readonly platform: Platform) {}

  async probeAll(signal: AbortSignal): Promise<void> {
    const { db, config, runtime } = this.platform;
    const timeoutMs = config.KEELSON_PROBE_INTERVAL_SECONDS * second;
    const ready = await db
      .select({ replica: replicas, app: { subdomain: apps.subdomain }, settings: deployments.settings })
      .from(replicas)
      .innerJoin(apps, eq(apps.id, replicas.appId))
      .innerJoin(deployments, eq(deployments.id, replicas.deploymentId))
      .where(eq(replicas.state, "ready"));
    const failures = new Map<string, number>();
    const probes = ready.map(async ({ replica, app, settings }) => {
      const { id, host, port } = replica;
      if (!host || !port || !settings) return;
      const result = await probeReplica(config, { app, settings }, { host, port }, timeoutMs, signal);
      // An error page on `/` shows that the app is alive, and a restart would only add an outage to it.
      if (signal.aborted || (settings.healthPath ? isHealthy(result, settings) : "status" in result)) return;
      const count = (this.failures.get(id) ?? 0) + 1;
      failures.set(id, count);
      // One that has ended is the reconciler's, which knows its exit code.
      if (count < failuresToRestart || (await runtime.inspect(id))?.exit !== null) return;
      const symptom = "status" in result ? `answered ${result.status} to` : "did not answer";
      await recordCrash(
        this.platform,
        [replica],
        `The app ${symptom} ${count} health checks in a row, so it was restarted.`,
      );
    });
    const outcomes = await Promise.allSettled(probes);
    this.failures = failures;
    for (const outcome of outcomes) if (outcome.status === "rejected") throw outcome.reason;
  }
}
