import type { ReactElement } from "react";
import type { ScanMode } from "~/adapters/trivy/severities";
import { Checkbox, FieldGrid, SelectField } from "~/ui/fields";

const scanChoices: { id: ScanMode | ""; name: string }[] = [
  { id: "", name: "Do not scan" },
  { id: "report", name: "Report only" },
  { id: "critical", name: "Block the deploy on critical findings" },
  { id: "high", name: "Block the deploy on high or worse" },
  { id: "medium", name: "Block the deploy on medium or worse" },
  { id: "low", name: "Block the deploy on low or worse" },
];

interface Props {
  app?: { image: string | null; builder: string | null; scan: ScanMode | null; scan_ignore_unfixed: boolean };
  builders: { name: string }[];
}

export function PipelineFields({ app, builders }: Props): ReactElement {
  const jenkins = builders.map(({ name }) => ({ id: name, name: `Jenkins: ${name}` }));
  return (
    <>
      <FieldGrid>
        {!app?.image && (
          <SelectField
            name="builder"
            label="Builder"
            value={app?.builder}
            options={[{ id: "", name: "Keelson" }, ...jenkins]}
            hint={
              jenkins.length > 0
                ? "Jenkins builds as its job says, and gets no build command or variable."
                : "An administrator can connect a Jenkins server."
            }
          />
        )}
        <SelectField
          name="scan"
          label="Vulnerability scan"
          value={app?.scan}
          options={scanChoices}
          hint="Trivy examines each new image. If findings can block the deploy, so does a scan that fails to run."
        />
      </FieldGrid>
      <Checkbox
        name="scan_ignore_unfixed"
        label="Deploy despite findings that have no fix yet"
        checked={app?.scan_ignore_unfixed}
      />
    </>
  );
}
