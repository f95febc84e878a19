import { repeat, Rest } from "~/base/repeat";
import { hour, second, Wakeup } from "~/base/time";
import { runDueSchedules } from "~/features/backups/schedules/run";
import { HealthMonitor } from "~/features/deploy/instances/health-monitor";
import { Collectors } from "~/features/deploy/instances/output";
import { watchNodes } from "~/features/machines/nodes/monitor";
import { sampleUsage } from "~/features/monitoring/usage/sampler";
import type { Platform } from "~/features/platform";
import { clearData, reconcileData } from "./data";
import { react } from "./reactions";
import { reconcile, sweepRuntime } from "./reconcile";

/** The standing work of the one worker that leads. It is harmless if two overlap for a moment. */
export async function lead(platform: Platform, signal: AbortSignal): Promise<void> {
  const { bus, faults, log, runtime, config } = platform;
  const wakeup = new Wakeup();
  const collectors = new Collectors(platform);
  const monitor = new HealthMonitor(platform);
  const subscriptions = (["routes", "edges", "replicas"] as const).map((topic) =>
    bus.subscribe(topic, wakeup.wake),
  );
  const discarded = new Wakeup();
  subscriptions.push(bus.subscribe("data", discarded.wake));
  // Only a local engine reports every exit, so elsewhere the passes are what finds one.
  const rest = runtime.isolates && !runtime.fleet ? new Rest() : undefined;
  for (const topic of ["routes", "edges", "replicas", "data", "events", "jobs"] as const)
    if (rest) subscriptions.push(bus.subscribe(topic, rest.stir));
  const onRuntimeChange = (): void => {
    rest?.stir();
    wakeup.wake();
  };
  const probeMs = config.KEELSON_PROBE_INTERVAL_SECONDS * second;
  const loop = { log, faults, signal };

  await Promise.all([
    repeat({ name: "Reconciling", everyMs: 5 * second, ...loop, wakeup, rest }, async () => {
      const { due, watchesClusters } = await reconcile(platform, collectors);
      if (watchesClusters) rest?.stir();
      return Math.min(...due.map((moment) => moment.getTime() - Date.now() + 20).filter((ms) => ms > 0));
    }),
    react(platform, signal, rest),
    // It ends only by failing, so its fault would never be taken back. The engine has a check of its own.
    repeat({ name: "Watching the runtime", everyMs: 2 * second, log, signal }, () =>
      runtime.watch(onRuntimeChange, signal).finally(rest?.stir),
    ),
    repeat({ name: "Probing replicas", everyMs: probeMs, ...loop }, () => monitor.probeAll(signal)),
    sampleUsage(platform, signal),
    watchNodes(platform, signal),
    repeat({ name: "Running schedules", everyMs: 10 * second, ...loop }, () => runDueSchedules(platform)),
    repeat({ name: "Reconciling data", everyMs: 10 * second, ...loop, rest }, () => reconcileData(platform)),
    repeat({ name: "Clearing data", everyMs: 30 * second, ...loop, wakeup: discarded }, () =>
      clearData(platform),
    ),
    repeat({ name: "Sweeping the runtime", everyMs: 6 * hour, ...loop }, () => sweepRuntime(platform)),
  ]);
  collectors.stop();
  faults.forget(({ part }) => part === "reconciler");
  for (const unsubscribe of subscriptions) unsubscribe();
}
