import { clsx } from "clsx";
import type { ReactElement } from "react";
import { Checkbox, controlClass, Options } from "~/ui/fields";
import { Shown, useFormResult } from "~/ui/form";
import { Table, type Column } from "~/ui/table";
import { kinds, maxSustainMinutes, ruleKinds, scales, severities } from "../kinds";
import type { RuleView } from "../schemas";
import { severityNames } from "./alert-table";

/** The path by which the API names the same field in an error. */
function fieldName({ kind }: Pick<RuleView, "kind">, setting: keyof RuleView): string {
  return `rules.${ruleKinds.indexOf(kind)}.${setting}`;
}

/** What the fields below hold, as the API takes it. */
export function rulesIn(form: Record<string, string>): object[] {
  return ruleKinds.map((kind) => {
    const typed = (setting: keyof RuleView): string | undefined => form[fieldName({ kind }, setting)];
    return {
      kind,
      enabled: typed("enabled") !== undefined,
      threshold: Number(typed("threshold")?.trim() || NaN),
      sustain_minutes: Number(typed("sustain_minutes")?.trim() || NaN),
      severity: typed("severity"),
    };
  });
}

/** The stored rules, by the names of their fields. */
export function rulesByField(rules: RuleView[]): object {
  return { rules: ruleKinds.map((kind) => rules.find((rule) => rule.kind === kind)) };
}

function Fault({ name }: { name: string }): ReactElement | null {
  const error = useFormResult()?.fields?.[name];
  return error ? (
    <p role="alert" className="mt-1 max-w-56 text-xs whitespace-normal text-bad">
      {error}
    </p>
  ) : null;
}

function Amount({
  rule,
  setting,
}: {
  rule: RuleView;
  setting: "threshold" | "sustain_minutes";
}): ReactElement {
  const result = useFormResult();
  const name = fieldName(rule, setting);
  const error = result?.fields?.[name];
  const isThreshold = setting === "threshold";
  const { unit, min, max, isCount } = isThreshold
    ? scales[rule.kind]
    : { unit: "minutes", min: 0, max: maxSustainMinutes, isCount: true };
  return (
    <>
      <Shown name={name} value={String(rule[setting])} />
      <div className="flex items-center gap-2 text-muted">
        <input
          type="number"
          name={name}
          min={min}
          max={max}
          step={isCount ? 1 : "any"}
          required
          defaultValue={result?.values?.[name] ?? rule[setting]}
          aria-label={`${kinds[rule.kind].name}: ${isThreshold ? "threshold" : "minutes that it must last"}`}
          aria-invalid={Boolean(error)}
          className={clsx(controlClass, "h-8 max-w-24 min-w-24 text-ink")}
        />
        {unit}
      </div>
      <Fault name={name} />
    </>
  );
}

function SeverityChoice({ rule }: { rule: RuleView }): ReactElement {
  const name = fieldName(rule, "severity");
  const result = useFormResult();
  return (
    <>
      <Shown name={name} value={rule.severity} />
      <select
        name={name}
        defaultValue={result?.values?.[name] ?? rule.severity}
        aria-label={`${kinds[rule.kind].name}: severity`}
        className={clsx(controlClass, "h-8 min-w-28")}
      >
        <Options of={severities.map((severity) => ({ id: severity, name: severityNames[severity] }))} />
      </select>
      <Fault name={name} />
    </>
  );
}

const columns: Column<RuleView>[] = [
  {
    name: "Rule",
    cell: (rule) => (
      <Checkbox name={fieldName(rule, "enabled")} label={kinds[rule.kind].name} checked={rule.enabled} />
    ),
  },
  { name: "Threshold", cell: (rule) => <Amount rule={rule} setting="threshold" /> },
  { name: "Must last", cell: (rule) => <Amount rule={rule} setting="sustain_minutes" /> },
  { name: "Severity", cell: (rule) => <SeverityChoice rule={rule} /> },
];

export function RuleFields({ rules }: { rules: RuleView[] }): ReactElement {
  return <Table columns={columns} rows={rules} keyOf={({ kind }) => kind} />;
}
