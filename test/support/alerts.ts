import { loadConfig } from "~/base/settings/config";
import { createLogger } from "~/base/system/logging";
import { openPlatform } from "~/features/machines/installation/open";
import { evaluateAlerts } from "~/features/monitoring/alerts/evaluate";
import { later } from "./cleanup";
import type { Installation } from "./installation";

/** Lets a test evaluate alerts when it likes, as further workers that race each other and the installation's own. */
export async function rivalWorkers(keelson: Installation): Promise<(minutesLater?: number) => Promise<void>> {
  const { platform, close } = await openPlatform(loadConfig(keelson.env), createLogger("rival", "error"));
  later(close);
  const evaluate = (): Promise<unknown> => Promise.all([evaluateAlerts(platform), evaluateAlerts(platform)]);
  return async (minutesLater) => {
    await evaluate();
    if (!minutesLater) return;
    await keelson.db.prolongConditions(minutesLater);
    await evaluate();
  };
}
