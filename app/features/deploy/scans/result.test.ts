import { expect, test } from "vitest";
import { readReport } from "~/adapters/trivy/report";
import type { ScanMode } from "~/adapters/trivy/severities";
import { failedScanResult, keptFindings, refusalOf, scanResultOf } from "./result";

const head = { SchemaVersion: 2, ArtifactType: "container_image" };
const found = (Severity: string, FixedVersion?: string) => ({
  VulnerabilityID: `CVE-${Severity}`,
  PkgName: "lib",
  Severity,
  FixedVersion,
});
const reportOf = (Vulnerabilities: object[]) =>
  readReport(JSON.stringify({ ...head, Results: [{ Target: "image.tar (debian 12)", Vulnerabilities }] }));
const mixed = reportOf([found("LOW", "2"), found("UNKNOWN", "2"), found("HIGH", "2"), found("CRITICAL")]);

test.each<[ScanMode, boolean, number]>([
  ["report", false, 0],
  ["critical", false, 1],
  ["critical", true, 0],
  ["high", false, 2],
  ["medium", true, 1],
  ["low", false, 3],
])("%s, ignoring what has no fix: %s, counts %i against the release", (mode, ignoreUnfixed, blocking) => {
  const verdict = scanResultOf({ mode, ignoreUnfixed }, mixed);
  expect(verdict).toMatchObject({
    blocking,
    counts: { critical: 1, high: 1, medium: 0, low: 1, unknown: 1 },
  });
  expect(refusalOf({ mode, ignoreUnfixed }, verdict) !== null).toBe(blocking > 0);
});

test("what stops the release is kept and named, behind any number of worse findings that do not", () => {
  const policy = { mode: "high", ignoreUnfixed: true } as const;
  const verdict = scanResultOf(
    policy,
    reportOf([...Array(keptFindings).fill(found("CRITICAL")), found("HIGH", "2")]),
  );
  expect(verdict.findings).toHaveLength(keptFindings);
  expect(refusalOf(policy, verdict)).toContain("1 vulnerability of high severity or worse: CVE-HIGH in lib.");
});

test.each([
  "",
  "{}",
  "null",
  JSON.stringify(head).slice(0, -1),
  JSON.stringify({ ...head, SchemaVersion: 3 }),
])("the output %j is no clean report", (output) =>
  expect(() => readReport(output)).toThrow("cannot be read"),
);

test("a failed scan stops a release that has a threshold, and an empty one says that it checked nothing", () => {
  const policy = { mode: "critical", ignoreUnfixed: false } as const;
  expect(refusalOf(policy, failedScanResult("No database."))).toContain("not released. No database.");
  expect(scanResultOf(policy, readReport(JSON.stringify(head))).warnings).toEqual([
    expect.stringContaining("nothing to check"),
  ]);
});

test("an image's own text is stored as text, and makes no link", () => {
  const { findings } = reportOf([{ ...found("LOW"), PkgName: "a\0b", PrimaryURL: "javascript:alert(1)" }]);
  expect(findings).toMatchObject([{ package: "a\uFFFDb", url: null, location: "debian 12" }]);
});
