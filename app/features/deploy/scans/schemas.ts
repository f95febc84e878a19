import * as z from "zod";
import { scanModes, severities } from "~/adapters/trivy/severities";
import { model, optionalText } from "~/base/input/fields";
import { blocks, keptFindings } from "./result";
import { scanStatuses, type Scan } from "./tables";

const findingSchema = z.object({
  id: z.string(),
  severity: z.enum(severities),
  package: z.string(),
  installed_version: z.string(),
  fixed_version: optionalText,
  title: optionalText,
  url: optionalText,
  location: z.string(),
  blocks: z.boolean().describe("It stopped the release."),
});

export const scanSchema = model("Scan", {
  deployment_id: z.string().describe("The deployment that built the image."),
  status: z.enum(scanStatuses).describe("One that has `passed` may have findings that stop no release."),
  error: optionalText,
  mode: z.enum(scanModes),
  ignore_unfixed: z.boolean(),
  counts: z.record(z.enum(severities), z.number()).nullable().describe("Null when the scan failed."),
  blocking: z.number(),
  warnings: z.array(z.string()),
  findings: z.array(findingSchema).describe(`The worst ${keptFindings}.`),
  finished_at: z.iso.datetime(),
});

export type ScanView = z.output<typeof scanSchema>;

export function scanView(scan: Scan): ScanView {
  return {
    deployment_id: scan.deploymentId,
    status: scan.status,
    error: scan.error,
    mode: scan.mode,
    ignore_unfixed: scan.ignoreUnfixed,
    counts: scan.counts,
    blocking: scan.blocking,
    warnings: scan.warnings,
    findings: scan.findings.map((finding) => ({ ...finding, blocks: blocks(scan, finding) })),
    finished_at: scan.finishedAt.toISOString(),
  };
}
