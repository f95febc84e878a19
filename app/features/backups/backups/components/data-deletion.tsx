import type { ReactElement } from "react";
import { DeletionCard } from "~/ui/danger";
import { Checkbox } from "~/ui/fields";

export function DataDeletionCard({
  thing,
  name,
}: {
  thing: "volume" | "database";
  name: string;
}): ReactElement {
  return (
    <DeletionCard
      thing={thing}
      name={name}
      consequence="It must be detached, and all that it holds is erased."
      remedy="A safety backup is taken first, and kept for 30 days."
      fields={<Checkbox name="skip_backup" label="Skip the safety backup" />}
    />
  );
}
