import { probeHttp, type Address, type ProbeResult } from "~/adapters/probe";
import type { Instance } from "~/adapters/runtimes/runtime";
import type { Config } from "~/base/config";
import { failure } from "~/base/errors";
import { second, sleep } from "~/base/time";
import { urlOf } from "../apps/hosts";
import type { App } from "../apps/tables";
import type { ReleaseSettings } from "../deployments/tables";
import type { Platform } from "../platform";
import { adviceOnExit, describeExit, explainSilence, listensOnLoopbackOnly } from "./diagnosis";

const timing = {
  /** A worker has no port to probe, so it passes by staying up this long. */
  workerSettleMs: 3 * second,
  inspectEveryMs: 500,
  /** Some servers listen on loopback for a moment while they set themselves up. */
  loopbackPatienceMs: 5 * second,
};

export interface Probed {
  app: Pick<App, "subdomain">;
  settings: ReleaseSettings;
}

/** Asks as a visitor would, since many frameworks refuse another host or redirect plain HTTP. */
export function probeReplica(
  config: Config,
  { app, settings }: Probed,
  address: Address,
  timeoutMs: number,
  signal: AbortSignal,
): Promise<ProbeResult> {
  const { host, protocol } = new URL(urlOf(config, app));
  const headers = { host, "x-forwarded-proto": protocol.slice(0, -1) };
  return probeHttp(address, { path: settings.healthPath ?? "/", headers, timeoutMs }, signal);
}

export function isHealthy(result: ProbeResult, { healthPath }: ReleaseSettings): boolean {
  return (
    "status" in result && (healthPath ? result.status >= 200 && result.status < 300 : result.status < 500)
  );
}

function explainBadStatus(status: number, { healthPath, healthTimeoutSeconds }: ReleaseSettings): string {
  const needed = healthPath ? "a 2xx status" : "a status below 500";
  return `The app answered ${status} on ${healthPath ?? "/"}, and gave ${needed} at no time in ${healthTimeoutSeconds} seconds. Mend it, or change the health path in its settings.`;
}

/** Resolves once the instance is fit for requests, and otherwise throws an error that says why it is not. */
export async function passGate(
  { config, runtime }: Platform,
  probed: Probed,
  instance: Instance,
  signal: AbortSignal,
): Promise<void> {
  const { settings } = probed;
  const { id, address, port } = instance;
  const began = Date.now();
  const deadline =
    began + (settings.kind === "web" ? settings.healthTimeoutSeconds * second : timing.workerSettleMs);
  let inspectedAt = began;
  let lastStatus: number | undefined;
  let loopbackSince: number | undefined;

  for (;;) {
    if (address && !instance.exit) {
      const result = await probeReplica(
        config,
        probed,
        address,
        Math.max(second, deadline - Date.now()),
        signal,
      );
      if (isHealthy(result, settings)) return;
      if ("status" in result) lastStatus = result.status;
    }
    signal.throwIfAborted();
    const now = Date.now();
    if (instance.exit || now >= deadline || now - inspectedAt >= timing.inspectEveryMs) {
      inspectedAt = now;
      const found = await runtime.inspect(id);
      if (!found) throw failure("The app was removed from the runtime while it started. Deploy again.");
      if (found.exit)
        throw failure(
          `The app ${describeExit(found.exit, settings)} before it was ready. ${adviceOnExit(found.exit)}`,
        );
      if (port === null) {
        if (now >= deadline) return;
      } else {
        if (now >= deadline && lastStatus) throw failure(explainBadStatus(lastStatus, settings));
        const open = runtime.isolates || now >= deadline ? await runtime.openPorts(id) : undefined;
        loopbackSince = listensOnLoopbackOnly(port, open ?? []) ? (loopbackSince ?? now) : undefined;
        if (now >= deadline || now - (loopbackSince ?? now) >= timing.loopbackPatienceMs) {
          throw failure(explainSilence(port, open, settings.healthTimeoutSeconds));
        }
      }
    }
    // Most apps are up within a second or two, and every moment of waiting is part of the deploy.
    await sleep(lastStatus || now - began > 3 * second ? 250 : 15, signal);
  }
}
