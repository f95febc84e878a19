import type { App } from "~/features/apps/apps/tables";
import { crashesOften } from "~/features/deploy/instances/crash-counts";
import { moot, unsure, type Reading } from "./readings";
import type { Rules } from "./rules";

export type Standing = Pick<
  App,
  "desired" | "currentDeploymentId" | "replicas" | "crashCount" | "crashTimes" | "crashReason"
> & {
  healthyReplicas: number;
};

export const stopped = moot("The app was stopped.");

/** An app that keeps crashing is also down. That is one incident, so whichever of the two has fired keeps it. */
export function readAvailability(
  app: Standing,
  rules: Rules,
  hasFired: (kind: "offline" | "crashloop") => boolean,
): Record<"offline" | "crashloop", Reading> {
  if (app.desired !== "running" || !app.currentDeploymentId) return { offline: stopped, crashloop: stopped };
  // The app's last lines stay out, since alerts leave for other people's servers.
  const [cause = ""] = (app.crashReason ?? "").split("\n");
  const isLooping = rules.crashloop.enabled && app.crashCount >= rules.crashloop.threshold;
  const isDown = app.healthyReplicas < Math.min(rules.offline.threshold, app.replicas);
  const replicas = `Healthy replicas: ${app.healthyReplicas} of ${app.replicas}.`;

  function crashloop(): Reading {
    const times = crashesOften(app) ? app.crashTimes.length : 0;
    if (times >= rules.crashloop.threshold && !hasFired("offline"))
      return {
        state: "bad",
        reason: `It has crashed ${times} times lately, and come back in between. ${cause}`,
      };
    if (app.crashCount === 0 && times === 0) return { state: "good", reason: "It stays up again." };
    if (!isLooping || hasFired("offline")) return unsure;
    return {
      state: "bad",
      reason: `It has crashed ${app.crashCount === 1 ? "once" : `${app.crashCount} times in a row`}. ${cause}`,
    };
  }

  function offline(): Reading {
    if (isLooping || hasFired("crashloop")) return unsure;
    if (isDown) return { state: "bad", reason: `${replicas} ${cause || "See its logs for the cause."}` };
    // Between two crashes it is up for a moment.
    return app.crashCount > 0 ? unsure : { state: "good", reason: replicas };
  }

  return { crashloop: crashloop(), offline: offline() };
}
