import type { ReactElement } from "react";
import { formatBytes } from "~/base/text";
import { Meter } from "~/ui/meter";
import { Notice } from "~/ui/notice";
import type { PlanUsage } from "../metering";
import type { MeteredUse } from "../schemas";

const names = { disk: "Disk", bandwidth: "Bandwidth this month" };

export function PlanMeters({ plan, usage, metered }: PlanUsage): ReactElement {
  return (
    <div className="grid gap-6 sm:grid-cols-2 lg:grid-cols-3">
      <Meter name="Apps" used={usage.apps} limit={plan.max_apps} />
      <Meter name="CPUs" used={usage.cpus} limit={plan.cpus} />
      <Meter name="Memory" used={usage.memory_mb} limit={plan.memory_mb} unit="MiB" />
      {metered.map(({ measure, used_bytes, limit_bytes }) => (
        <Meter
          key={measure}
          name={names[measure]}
          used={used_bytes}
          limit={limit_bytes}
          format={formatBytes}
        />
      ))}
    </div>
  );
}

export function LimitNotices({ metered }: { metered: MeteredUse[] }): ReactElement {
  return (
    <>
      {metered.map(
        ({ measure, level, message }) =>
          level !== "ok" && (
            <Notice
              key={measure}
              tone={level === "passed" ? "bad" : "warn"}
              title={`${names[measure]} is ${level === "passed" ? "past" : "near"} its limit`}
              text={message}
            />
          ),
      )}
    </>
  );
}
