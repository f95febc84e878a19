import type { Whereabouts } from "./location";

/** An app in a cluster is `running` only on Argo CD's present word. */
export function statusIn(
  { isRestoring, hasArgo, report, reportError }: Whereabouts,
  isLive: boolean,
): "stopped" | "handed_over" | "running" | "crashed" | "deploying" {
  if (isRestoring) return "stopped";
  if (!hasArgo || !report || reportError) return "handed_over";
  if (report.readyReplicas > 0) return isLive ? "running" : "handed_over";
  return report.health === "Degraded" || report.health === "Missing" ? "crashed" : "deploying";
}

export function reasonIn({ hasArgo, report, reportError }: Whereabouts): string {
  if (!hasArgo) return "Keelson has no access to Argo CD, so it cannot tell whether the app runs.";
  if (reportError || !report) return reportError ?? "Argo CD has not reported on the app yet.";
  return [`Argo CD reports it as ${report.sync} and ${report.health}.`, ...report.remarks].join("\n");
}
