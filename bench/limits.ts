import { costMeter } from "../test/bounds/cost";
import type { Cost } from "../test/bounds/measure";
import { median, type Figure } from "./figures";

const rounds = 7;

export async function limitFigures(): Promise<Figure[]> {
  const costOf = await costMeter();
  const costs = { hostile: [] as Cost[], tiny: [] as Cost[] };
  for (let round = 0; round < rounds; round++) {
    costs.hostile.push(await costOf("keelson.yaml of closing brackets"));
    costs.tiny.push(await costOf("keelson.yaml of one closing bracket"));
  }
  const ms = median(costs.hostile.map(({ cpuMs }) => cpuMs));
  const grownMb = median(costs.hostile.map((cost) => cost.grownMb));
  return [
    {
      measure: "Refusing a keelson.yaml of 500,000 ]",
      keelson: `${ms} ms`,
      baseline: `${median(costs.tiny.map(({ cpuMs }) => cpuMs))} ms for one ]`,
      result: `${grownMb} MiB more`,
      target: { text: "within 200 ms and 50 MB", met: ms <= 200 && grownMb <= 50 },
    },
  ];
}
