import * as z from "zod";
import { failure } from "~/base/errors";
import { toStorable } from "~/base/text";
import { rankOf, severities, type Severity } from "./severities";

export interface Finding {
  id: string;
  severity: Severity;
  package: string;
  installed_version: string;
  fixed_version: string | null;
  title: string | null;
  url: string | null;
  /** The operating system, or the file that holds or names the package. */
  location: string;
}

export interface Report {
  /** Worst first, and those with a fix before those without. */
  findings: Finding[];
  /** How many operating systems and package lists Trivy recognised. Zero means that it checked nothing. */
  targets: number;
  /** The system gets no more security updates, so its advisories are incomplete. */
  isEndOfLife: boolean;
}

// The scanned image controls much of this text, so it is truncated and cleaned.
const words = z.string().transform((text) => toStorable(text.slice(0, 300)));

const vulnerabilitySchema = z.object({
  VulnerabilityID: words,
  PkgName: words.optional(),
  PkgPath: words.optional(),
  InstalledVersion: words.optional(),
  FixedVersion: words.optional(),
  Severity: z.string().optional(),
  Title: words.optional(),
  PrimaryURL: words.optional(),
});

// Trivy leaves out `Results` when it has none, so only the first two fields tell a clean report from other JSON.
const reportSchema = z.object({
  SchemaVersion: z.literal(2),
  ArtifactType: z.literal("container_image"),
  Metadata: z.object({ OS: z.object({ EOSL: z.boolean().optional() }).optional() }).optional(),
  Results: z
    .array(z.object({ Target: words, Vulnerabilities: z.array(vulnerabilitySchema).nullish() }))
    .nullish(),
});

function findingOf(found: z.output<typeof vulnerabilitySchema>, target: string): Finding {
  return {
    id: found.VulnerabilityID,
    severity: severities.find((one) => one === found.Severity?.toLowerCase()) ?? "unknown",
    package: found.PkgName ?? "",
    installed_version: found.InstalledVersion ?? "",
    fixed_version: found.FixedVersion || null,
    title: found.Title || null,
    url: found.PrimaryURL?.startsWith("https://") ? found.PrimaryURL : null,
    location: found.PkgPath ?? target.replace(/^image\.tar \((.+)\)$/, "$1"),
  };
}

export function readReport(json: string): Report {
  let report: z.output<typeof reportSchema>;
  try {
    report = reportSchema.parse(JSON.parse(json));
  } catch {
    throw failure("Trivy's report cannot be read. The administrator should check KEELSON_TRIVY_IMAGE.");
  }
  const results = report.Results ?? [];
  const findings = results
    .flatMap(({ Target, Vulnerabilities }) => (Vulnerabilities ?? []).map((one) => findingOf(one, Target)))
    .sort(
      (one, other) =>
        rankOf(one.severity) - rankOf(other.severity) ||
        Number(!one.fixed_version) - Number(!other.fixed_version),
    );
  return { findings, targets: results.length, isEndOfLife: report.Metadata?.OS?.EOSL ?? false };
}
