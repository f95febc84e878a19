import { clsx } from "clsx";
import type { ReactElement } from "react";
import { severities, type Severity } from "~/adapters/trivy/severities";
import { ButtonLink } from "~/ui/button";
import { Notice } from "~/ui/notice";
import { Card } from "~/ui/page";
import { Badge, Status } from "~/ui/status";
import { Table, type Column } from "~/ui/table";
import { Age } from "~/ui/time";
import type { ScanView } from "../schemas";

type Finding = ScanView["findings"][number];

const colours: Record<Severity, string> = {
  critical: "text-bad",
  high: "text-bad",
  medium: "text-warn",
  low: "text-muted",
  unknown: "text-muted",
};

const columns: Column<Finding>[] = [
  {
    name: "Severity",
    cell: ({ severity, blocks }) => (
      <>
        <span className={clsx("font-medium capitalize", colours[severity])}>{severity}</span>
        {blocks && <Badge>Blocks</Badge>}
      </>
    ),
  },
  {
    name: "Vulnerability",
    role: "wide",
    cell: ({ id, url, title }) => (
      <>
        <p className="truncate" title={id}>
          {url ? (
            <a href={url} target="_blank" rel="noreferrer" className="link">
              {id}
            </a>
          ) : (
            id
          )}
        </p>
        <p className="truncate text-xs text-muted" title={title ?? undefined}>
          {title}
        </p>
      </>
    ),
  },
  {
    name: "Package",
    cell: (finding) => (
      <div className="max-w-56" title={`${finding.package} in ${finding.location}`}>
        <p className="truncate">{finding.package}</p>
        <p className="truncate text-xs text-muted">{finding.location}</p>
      </div>
    ),
  },
  { name: "Installed", role: "extra", cell: (finding) => <Version text={finding.installed_version} /> },
  {
    name: "Fixed in",
    cell: ({ fixed_version: fix }) =>
      fix ? <Version text={fix} /> : <span className="text-muted">No fix yet</span>,
  },
];

function Version({ text }: { text: string }): ReactElement {
  return (
    <code className="block max-w-40 truncate text-xs" title={text}>
      {text}
    </code>
  );
}

function ruleOf({ mode, ignore_unfixed: ignoresUnfixed }: ScanView): string {
  if (mode === "report") return "It only reports, and never blocks a deploy.";
  const level = mode === "critical" ? "A critical finding" : `A finding of ${mode} severity or worse`;
  return `${level} blocks the deploy${ignoresUnfixed ? ", if it has a fix" : ""}.`;
}

/** `scan.findings` may be only the first of the `kept` ones. */
export function ScanCard({ scan, kept }: { scan: ScanView; kept: number }): ReactElement {
  const { counts, findings } = scan;
  const total = severities.reduce((sum, severity) => sum + (counts?.[severity] ?? 0), 0);
  return (
    <Card
      title="Scan"
      status={<Status of={scan.status} />}
      description={
        <>
          By Trivy, <Age of={scan.finished_at} />. {ruleOf(scan)}
        </>
      }
      flush
    >
      <div className="space-y-4 p-5">
        {scan.error && (
          <Notice tone="warn" title="Nothing is known about this image">
            <p className="whitespace-pre-line">{scan.error}</p>
          </Notice>
        )}
        {scan.warnings.map((warning) => (
          <Notice key={warning} tone="warn" text={warning} />
        ))}
        {counts && (
          <dl className="grid grid-cols-3 gap-4 sm:grid-cols-5">
            {severities.map((severity) => (
              <div key={severity}>
                <dt className="text-xs text-muted capitalize">{severity}</dt>
                <dd className={clsx("mt-1 text-lg font-semibold", counts[severity] > 0 && colours[severity])}>
                  {counts[severity].toLocaleString("en")}
                </dd>
              </div>
            ))}
          </dl>
        )}
      </div>
      {findings.length > 0 && (
        <div className="border-t">
          <Table columns={columns} rows={findings} keyOf={(finding) => String(findings.indexOf(finding))} />
        </div>
      )}
      {findings.length < total && (
        <div className="flex items-center justify-between gap-4 border-t px-5 py-3 text-muted">
          The worst {findings.length.toLocaleString("en")} of {total.toLocaleString("en")}.
          {findings.length < kept && (
            <ButtonLink to="?findings=all" small preventScrollReset>
              Show more
            </ButtonLink>
          )}
        </div>
      )}
    </Card>
  );
}
