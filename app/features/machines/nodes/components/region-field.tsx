import type { ReactElement } from "react";
import { SelectField } from "~/ui/fields";

export function RegionField({ regions, value }: { regions: string[]; value?: string | null }): ReactElement {
  const names = [...new Set([...regions, ...(value ? [value] : [])])];
  return (
    <SelectField
      name="region"
      label="Region"
      value={value}
      options={[{ id: "", name: "The least loaded" }, ...names.map((name) => ({ id: name, name }))]}
    />
  );
}
