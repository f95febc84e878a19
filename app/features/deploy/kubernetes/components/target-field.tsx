import type { ReactElement } from "react";
import { FieldGrid, SelectField } from "~/ui/fields";
import type { ClusterChoice } from "../schemas";

/** Left out where there is nothing to choose. */
export function TargetField({
  clusters,
  value,
}: {
  clusters: ClusterChoice[];
  value?: string;
}): ReactElement | null {
  if (clusters.length === 0) return null;
  const options = clusters.map(({ id, name }) => ({ id, name: `The cluster ${name}` }));
  return (
    <FieldGrid>
      <SelectField
        name="cluster_id"
        label="Deploy to"
        value={value}
        options={[{ id: "", name: "Keelson's own runtime" }, ...options]}
      />
    </FieldGrid>
  );
}
