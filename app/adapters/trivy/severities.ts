/** Worst first. */
export const severities = ["critical", "high", "medium", "low", "unknown"] as const;
/** A severity blocks a release that has findings of that severity or worse. `report` never blocks one. */
export const scanModes = ["report", "critical", "high", "medium", "low"] as const;

export type Severity = (typeof severities)[number];
export type ScanMode = (typeof scanModes)[number];

export function rankOf(severity: Severity): number {
  return severities.indexOf(severity);
}
