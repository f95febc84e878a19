import type { Finding, Report } from "~/adapters/trivy/report";
import { rankOf, severities, type Severity } from "~/adapters/trivy/severities";
import type { Scan } from "./tables";

export const keptFindings = 2000;

export type Policy = Pick<Scan, "mode" | "ignoreUnfixed">;
export type ScanResult = Pick<Scan, "status" | "error" | "counts" | "blocking" | "findings" | "warnings">;

export function blocks({ mode, ignoreUnfixed }: Policy, { severity, fixed_version: fix }: Finding): boolean {
  return mode !== "report" && rankOf(severity) <= rankOf(mode) && (fix !== null || !ignoreUnfixed);
}

export function scanResultOf(policy: Policy, { findings, targets, isEndOfLife }: Report): ScanResult {
  const stopping = findings.filter((one) => blocks(policy, one));
  const counts = severities.map((severity) => [
    severity,
    findings.filter((one) => one.severity === severity).length,
  ]);
  return {
    status: stopping.length > 0 ? "blocked" : "passed",
    error: null,
    counts: Object.fromEntries(counts) as Record<Severity, number>,
    blocking: stopping.length,
    // Blocking findings come first, so that they are never among those cut off.
    findings: [...stopping, ...findings.filter((one) => !blocks(policy, one))].slice(0, keptFindings),
    warnings: [
      ...(targets === 0 ? ["Trivy recognised no packages in this image, so it had nothing to check."] : []),
      ...(isEndOfLife
        ? ["The image's operating system gets no more updates, so findings may be missing."]
        : []),
    ],
  };
}

export function failedScanResult(error: string): ScanResult {
  return { status: "failed", error, counts: null, blocking: 0, findings: [], warnings: [] };
}

/** Why the scan blocks the release, or null if it does not. */
export function refusalOf(
  { mode }: Policy,
  { status, error, blocking, findings }: ScanResult,
): string | null {
  if (mode === "report" || status === "passed") return null;
  if (status === "failed") return `The image could not be scanned, so it is not released. ${error}`;
  const named = findings.slice(0, Math.min(blocking, 3)).map((one) => `${one.id} in ${one.package}`);
  return (
    `The scan found ${blocking} ${blocking === 1 ? "vulnerability" : "vulnerabilities"} of ${mode} severity` +
    `${mode === "critical" ? "" : " or worse"}: ${named.join(", ")}${blocking > named.length ? " and more" : ""}. ` +
    "Update those packages or the base image, or change the scan in the app's settings."
  );
}
