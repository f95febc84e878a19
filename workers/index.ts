import { setMaxListeners } from "node:events";
import { repeat } from "~/base/repeat";
import type { Service } from "~/base/system/supervised";
import { lead } from "~/features/control/reconciler/lead";
import { heartbeatMs, Membership } from "~/features/machines/workers/membership";
import type { Platform } from "~/features/platform";
import { JobRunner } from "./runner";

const beatsUntilStuck = 4;

/** Runs jobs and, while this worker leads, the reconciler. `onBroken` asks for a restart of the process. */
export async function startWorker(
  platform: Platform,
  databaseUrl: string,
  onBroken: (why: string) => void,
): Promise<Service> {
  const { faults, log, shutdown } = platform;
  const runner = new JobRunner(platform, databaseUrl);
  await runner.start();
  const membership = new Membership(platform.db, runner.ids, platform.keyring.keyIds);
  let leading: AbortController | undefined;
  let idleLocks = new Map<string, number>();

  async function beat(): Promise<void> {
    const leads = await membership.beat(faults.list());
    if (leads && !leading && !shutdown.aborted) {
      leading = new AbortController();
      // Each of the leader's loops listens to this signal, which is more than Node's default limit.
      setMaxListeners(0, leading.signal);
      void lead(platform, leading.signal);
    } else if (!leads) {
      leading?.abort();
      leading = undefined;
    }
    const { lockedIds, waiting } = await membership.jobs(runner.fullFlags());
    if (waiting > 0) runner.nudge(waiting);
    // A lost connection can leave a job locked that nobody here runs, and its work would never be done.
    const idle = lockedIds.filter((id) => !runner.running.has(id));
    idleLocks = new Map(idle.map((id) => [id, (idleLocks.get(id) ?? 0) + 1]));
    if (Math.max(...idleLocks.values()) >= beatsUntilStuck) onBroken("A job is locked but not running");
  }

  await beat();
  const beating = repeat(
    { name: "The worker's heartbeat", everyMs: heartbeatMs, log, signal: shutdown },
    beat,
  );
  const onEnd = (): void => void (shutdown.aborted || onBroken("The job runner has stopped"));
  runner.ended.then(onEnd, onEnd);
  return {
    async stop() {
      leading?.abort();
      await Promise.all([runner.stop(), beating]);
      await membership.leave();
    },
  };
}
