import type { Measurement } from "./measurement";
import type { Rates } from "./schemas";

const hundredths = (value: number): number => Math.round(value * 100) / 100;

/** The averages over the time that was measured. With none, they are zero. */
export function ratesOf(totals: Measurement | undefined): Rates {
  const each = (name: keyof Measurement): number => (totals?.seconds ? totals[name] / totals.seconds : 0);
  return {
    cpu_percent: hundredths(100 * each("cpuSeconds")),
    cpu_limit_percent: hundredths(100 * each("cpuLimitSeconds")),
    memory_bytes: Math.round(each("memoryByteSeconds")),
    memory_limit_bytes: Math.round(each("memoryLimitByteSeconds")),
    network_in_bytes_per_second: Math.round(each("networkInBytes")),
    network_out_bytes_per_second: Math.round(each("networkOutBytes")),
    disk_read_bytes_per_second: Math.round(each("diskReadBytes")),
    disk_write_bytes_per_second: Math.round(each("diskWriteBytes")),
  };
}

export function sumOfRates(all: Rates[]): Rates {
  const sum = ratesOf(undefined);
  for (const name of Object.keys(sum) as (keyof Rates)[])
    sum[name] = hundredths(all.reduce((total, rates) => total + rates[name], 0));
  return sum;
}
