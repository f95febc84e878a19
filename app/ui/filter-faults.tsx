import type { ReactElement } from "react";
import { labelOf } from "./faults";
import { Notice } from "./notice";

/** What is wrong with the filters in a page's address. `labels` are by field name. */
export function FilterFaults({
  faults,
  labels,
}: {
  faults: Record<string, string>;
  labels: Record<string, string>;
}): ReactElement {
  return (
    <div className="p-5">
      <Notice tone="bad">
        {Object.entries(faults).map(([name, fault]) => (
          <p key={name}>{`${labels[name] ?? labelOf(name)}: ${fault}`}</p>
        ))}
      </Notice>
    </div>
  );
}
