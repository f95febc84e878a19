import { and, eq, inArray, isNotNull, lte } from "drizzle-orm";
import { severities } from "~/adapters/trivy/severities";
import { scanImage, scanMinutes } from "~/adapters/trivy/trivy";
import { failure, isUserError } from "~/base/errors";
import { saveRow, type Database } from "~/base/state/database";
import { minute, withDeadline } from "~/base/time";
import { ownerOf } from "~/features/apps/apps/access";
import type { App } from "~/features/apps/apps/tables";
import type { Attempt } from "../deployments/attempt";
import { deployments } from "../deployments/tables";
import { failedScanResult, refusalOf, scanResultOf, type Policy, type ScanResult } from "./result";
import { scans } from "./tables";

/** The same as the number of deployments that keep their logs. */
const keptScans = 50;

async function examine(attempt: Attempt, policy: Policy, parent: AbortSignal): Promise<ScanResult> {
  const { platform, app, deployment, log } = attempt;
  const { runtime, config } = platform;
  const reason = failure(`Trivy did not finish within ${scanMinutes} minutes. Deploy again.`);
  try {
    const report = await withDeadline({ ms: scanMinutes * minute, reason, parent }, (signal) =>
      scanImage({
        tasks: runtime.tasks,
        image: config.KEELSON_TRIVY_IMAGE,
        dbRepository: config.KEELSON_TRIVY_DB_REPOSITORY,
        javaDbRepository: config.KEELSON_TRIVY_JAVA_DB_REPOSITORY,
        downloadsOnHostNetwork: config.KEELSON_BUILD_NETWORK === "host",
        archive: (reading) => runtime.saveImage(ownerOf(app), deployment.id, reading),
        owner: deployment.id,
        log: log.write,
        signal,
      }),
    );
    return scanResultOf(policy, report);
  } catch (error) {
    if (parent.aborted || !isUserError(error)) throw error;
    return failedScanResult(log.mask(error.message));
  }
}

function summaryOf({ counts, error }: ScanResult): string {
  if (!counts) return `The scan failed. ${error}`;
  const found = severities.filter((one) => counts[one] > 0).map((one) => `${counts[one]} ${one}`);
  return `The scan found ${found.length > 0 ? found.join(", ") : "no known vulnerability"}`;
}

/** A release that can still run keeps its scan, however old it is. */
async function pruneScans(tx: Database, app: App): Promise<void> {
  const isOld = and(
    eq(deployments.appId, app.id),
    lte(deployments.number, app.lastDeploymentNumber - keptScans),
    isNotNull(deployments.prunedAt),
  );
  const old = tx.select({ id: deployments.id }).from(deployments).where(isOld);
  await tx.delete(scans).where(inArray(scans.deploymentId, old));
}

/** Scans the image that the attempt has just made, if the app asks for that. Throws if it may not be released. */
export async function scanBuild(attempt: Attempt, signal: AbortSignal): Promise<void> {
  const { app, log } = attempt;
  if (!app.scan) return;
  const policy = { mode: app.scan, ignoreUnfixed: app.scanIgnoreUnfixed };
  log.announce("Scanning the image with Trivy");
  await attempt.advance("scan");
  const verdict = await examine(attempt, policy, signal);
  await attempt.change(async (tx, now) => {
    const set = { ...policy, ...verdict, finishedAt: new Date() };
    await saveRow(tx, scans, { deploymentId: attempt.deployment.id }, set);
    await pruneScans(tx, now);
  });
  const refusal = refusalOf(policy, verdict);
  // Announce nothing after a failed scan: that would drop Trivy's last log lines, which explain the failure.
  if (!refusal || verdict.status !== "failed")
    for (const line of [summaryOf(verdict), ...verdict.warnings]) log.announce(line);
  if (refusal) throw failure(refusal);
}
