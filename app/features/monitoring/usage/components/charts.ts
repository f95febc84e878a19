import { formatBytes } from "~/base/text";
import type { ChartProps, Series } from "~/ui/chart";
import type { Point } from "../schemas";
import type { History } from "../screens";

export const formatCount = (value: number): string =>
  value.toLocaleString("en", { maximumFractionDigits: 1 });
export const formatPercent = (value: number): string => `${formatCount(value)}%`;
/** A CPU limit, which the API gives in percent of one core. */
export const formatCpus = (percent: number): string =>
  `${(percent / 100).toLocaleString("en", { maximumFractionDigits: 2 })} CPU${percent > 100 ? "s" : ""}`;
/** Use is shown as a share of the limit, so that "50% of 2 CPUs" means one busy core. */
export const formatCpuShare = (percent: number, limitPercent: number): string =>
  formatPercent(limitPercent > 0 ? (percent / limitPercent) * 100 : 0);
export const formatMs = (value: number): string => `${formatCount(value)} ms`;
export const formatRate = (value: number): string => `${formatBytes(value)}/s`;

const stepNames: Record<number, string> = { 300_000: "5 minutes", 3_600_000: "hour", 86_400_000: "day" };

type ChartName = "cpu" | "memory" | "requests" | "latency" | "bytes" | "network" | "disk";

export function chartsOf({ points, marks, ...frame }: History): Record<ChartName, ChartProps> {
  const series = (name: string, tone: Series["tone"], field: Exclude<keyof Point, "time">): Series => ({
    name,
    tone,
    isLimit: name === "Limit",
    samples: points.map((point) => ({ time: Date.parse(point.time), value: point[field] })),
  });
  const chart = (title: string, format: ChartProps["format"], ...all: Series[]): ChartProps => ({
    title,
    format,
    frame,
    marks,
    series: all,
    isBytes: format === formatBytes || format === formatRate,
  });
  const each = `each ${stepNames[frame.stepMs]}`;
  return {
    cpu: chart(
      "CPU (100% is one core)",
      formatPercent,
      series("Used", "accent", "cpu_percent"),
      series("Limit", "muted", "cpu_limit_percent"),
    ),
    memory: chart(
      "Memory",
      formatBytes,
      series("Used", "accent", "memory_bytes"),
      series("Peak", "busy", "memory_peak_bytes"),
      series("Limit", "muted", "memory_limit_bytes"),
    ),
    requests: chart(
      `Requests ${each}`,
      formatCount,
      series("All", "accent", "requests"),
      series("Errors", "bad", "errors"),
    ),
    latency: chart("Latency", formatMs, series("Mean", "accent", "latency_ms")),
    bytes: chart(
      `Traffic ${each}`,
      formatBytes,
      series("To visitors", "accent", "response_bytes"),
      series("From visitors", "busy", "request_bytes"),
    ),
    network: chart(
      "Network",
      formatRate,
      series("Out", "accent", "network_out_bytes_per_second"),
      series("In", "busy", "network_in_bytes_per_second"),
    ),
    disk: chart(
      "Disk",
      formatRate,
      series("Written", "accent", "disk_write_bytes_per_second"),
      series("Read", "busy", "disk_read_bytes_per_second"),
    ),
  };
}
