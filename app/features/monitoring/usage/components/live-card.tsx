import type { ReactElement } from "react";
import { formatBytes } from "~/base/text";
import { Card, Facts } from "~/ui/page";
import type { LiveStats } from "../schemas";
import { formatCpus, formatCpuShare, formatRate } from "./charts";
import { useLiveStats } from "./live-stats";

const figures: Record<string, (stats: LiveStats) => string> = {
  CPU: (now) =>
    `${formatCpuShare(now.cpu_percent, now.cpu_limit_percent)} of ${formatCpus(now.cpu_limit_percent)}`,
  Memory: (now) => `${formatBytes(now.memory_bytes)} of ${formatBytes(now.memory_limit_bytes)}`,
  "Network, out and in": (now) =>
    `${formatRate(now.network_out_bytes_per_second)}, ${formatRate(now.network_in_bytes_per_second)}`,
  "Disk, written and read": (now) =>
    `${formatRate(now.disk_write_bytes_per_second)}, ${formatRate(now.disk_read_bytes_per_second)}`,
};

/** One app, or all. Without JavaScript it is hidden, and the charts' legends give the latest figures. */
export function LiveCard({ appId }: { appId?: string }): ReactElement {
  const stats = useLiveStats(appId ? `/api/apps/${encodeURIComponent(appId)}/live-stats` : "/api/usage");
  const facts = Object.entries(figures).map(
    ([name, write]) => [name, stats?.replicas ? write(stats) : "–"] as const,
  );
  return (
    <div className="needs-script tabular-nums">
      <Card
        title="Now"
        description={
          stats?.replicas === 0
            ? "Nothing is running."
            : "CPU and memory are shown against the limits of what is running."
        }
      >
        <Facts facts={Object.fromEntries(facts)} />
      </Card>
    </div>
  );
}
