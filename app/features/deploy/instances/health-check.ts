import { checkHttpHealth, type Address, type HealthResult } from "~/adapters/health-check";
import { lastLinesOf } from "~/adapters/runtimes/last-lines";
import type { Instance } from "~/adapters/runtimes/runtime";
import { failure } from "~/base/errors";
import type { Config } from "~/base/settings/config";
import { counted } from "~/base/text";
import { second, sleep, withChildSignal } from "~/base/time";
import { urlOf } from "~/features/apps/apps/hosts";
import type { App } from "~/features/apps/apps/tables";
import { supports } from "~/features/capabilities";
import type { Platform } from "~/features/platform";
import type { ProcessSettings } from "../deployments/tables";
import {
  adviceOnExit,
  adviceOnOutput,
  describeExit,
  explainSilence,
  listensOnLoopbackOnly,
} from "./diagnosis";

const timing = {
  /** A worker has no port to check, so it passes by staying up this long. */
  workerSettleMs: 3 * second,
  inspectEveryMs: 500,
  /** Some servers listen on loopback for a moment while they set themselves up. */
  loopbackPatienceMs: 5 * second,
};

export interface HealthTarget {
  app: Pick<App, "subdomain">;
  settings: ProcessSettings;
  /** Why its image is unlikely to start. */
  fault?: string;
}

/** Asks as a visitor would, since many frameworks refuse another host or redirect plain HTTP. */
export function checkReplicaHealth(
  config: Config,
  { app, settings }: HealthTarget,
  address: Address,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<HealthResult> {
  const { host, protocol } = new URL(urlOf(config, app));
  const headers = { host, "x-forwarded-proto": protocol.slice(0, -1) };
  return checkHttpHealth(address, { path: settings.healthPath ?? "/", headers, timeoutMs }, signal);
}

export function isHealthy(result: HealthResult, { healthPath }: ProcessSettings): boolean {
  return (
    "status" in result && (healthPath ? result.status >= 200 && result.status < 300 : result.status < 500)
  );
}

function explainBadStatus(status: number, { healthPath, healthTimeoutSeconds }: ProcessSettings): string {
  const needed = healthPath ? "a 2xx status" : "a status below 500";
  return `The app answered ${status} on ${healthPath ?? "/"}, and gave ${needed} at no time in ${counted(healthTimeoutSeconds, "second")}. Fix it, or change the health path in its settings.`;
}

/** Another way to run the health check, for an instance that Keelson itself cannot reach. */
type HealthCheck = (address: Address, signal: AbortSignal) => Promise<HealthResult>;

/** Checks until the app is healthy. At the deadline it throws an error that says why it is not. */
async function pollHealth(
  { config, runtime }: Platform,
  target: HealthTarget,
  { id, address, port }: Instance,
  signal: AbortSignal,
  check?: HealthCheck,
): Promise<void> {
  const { settings } = target;
  if (port === null) return sleep(timing.workerSettleMs, signal);
  const began = Date.now();
  const deadline = began + settings.healthTimeoutSeconds * second;
  let lastStatus: number | undefined;
  while (Date.now() < deadline && !signal.aborted) {
    const result =
      address &&
      (await (check?.(address, signal) ??
        checkReplicaHealth(config, target, address, Math.max(second, deadline - Date.now()), signal)));
    if (result && isHealthy(result, settings)) return;
    if (result && "status" in result) lastStatus = result.status;
    // Most apps are up within a second or two, and every moment of waiting is part of the deploy.
    await sleep(lastStatus || Date.now() - began > 3 * second ? 250 : 8, signal);
  }
  signal.throwIfAborted();
  if (lastStatus) throw failure(explainBadStatus(lastStatus, settings));
  throw failure(explainSilence(port, await runtime.openPorts(id), settings.healthTimeoutSeconds));
}

async function checkRunning(
  { runtime }: Platform,
  id: string,
  { settings, fault }: HealthTarget,
): Promise<void> {
  const found = await runtime.inspect(id);
  if (!found) throw failure("The app was removed from the runtime while it started. Deploy again.");
  if (!found.exit) return;
  const advice = adviceOnExit(found.exit, fault ?? adviceOnOutput(await lastLinesOf(runtime, id)));
  throw failure(`The app ${describeExit(found.exit, settings)} before it was ready. ${advice}`);
}

/** Throws as soon as waiting is pointless. It runs beside the health checks, since a request to a dead container just hangs. */
async function watchForTrouble(
  platform: Platform,
  target: HealthTarget,
  { id, port }: Instance,
  signal: AbortSignal,
): Promise<void> {
  let loopbackSince: number | undefined;
  for (
    await sleep(timing.inspectEveryMs, signal);
    !signal.aborted;
    await sleep(timing.inspectEveryMs, signal)
  ) {
    await checkRunning(platform, id, target);
    if (port === null || !supports(platform.runtime, "isolation")) continue;
    const open = (await platform.runtime.openPorts(id)) ?? [];
    loopbackSince = listensOnLoopbackOnly(port, open) ? (loopbackSince ?? Date.now()) : undefined;
    if (loopbackSince && Date.now() - loopbackSince >= timing.loopbackPatienceMs) {
      throw failure(explainSilence(port, open, target.settings.healthTimeoutSeconds));
    }
  }
}

/** Resolves once the instance is fit for requests, and otherwise throws an error that says why it is not. */
export async function awaitHealthy(
  platform: Platform,
  target: HealthTarget,
  instance: Instance,
  parent: AbortSignal,
  check?: HealthCheck,
): Promise<void> {
  await withChildSignal(parent, async ({ signal }) => {
    await Promise.race([
      pollHealth(platform, target, instance, signal, check),
      watchForTrouble(platform, target, instance, signal),
    ]);
    signal.throwIfAborted();
    if (instance.port === null) await checkRunning(platform, instance.id, target);
  });
}
