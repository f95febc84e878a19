/** Shapes are drawn in a square of this size, which is then stretched to fit. */
export const side = 1000;

export interface Frame {
  /** In milliseconds since 1970. */
  from: number;
  to: number;
  /** The time that one value covers. */
  stepMs: number;
}

export interface Sample {
  time: number;
  value: number | null;
}

/** From 0 at the left to 1 at the right. */
export function across({ from, to }: Frame, time: number): number {
  return Math.min(1, Math.max(0, (time - from) / (to - from)));
}

/** A round number at or above the highest value, whose half is round too. */
export function ceilingOf(highest: number, isBytes: boolean): number {
  if (isBytes) return 2 ** Math.ceil(Math.log2(Math.max(highest, 1024)));
  const magnitude = 10 ** Math.floor(Math.log10(Math.max(highest, 1)));
  return magnitude * ([1, 2, 4, 6, 8].find((factor) => factor * magnitude >= highest) ?? 10);
}

/** The stretches with no step missing. */
function runsOf(samples: Sample[], stepMs: number): { time: number; value: number }[][] {
  const runs: { time: number; value: number }[][] = [];
  for (const { time, value } of samples) {
    if (value === null) continue;
    const run = runs.at(-1);
    if (run && time - (run.at(-1)?.time ?? 0) <= stepMs) run.push({ time, value });
    else runs.push([{ time, value }]);
  }
  return runs;
}

/** SVG paths that cover the time that was measured and no more, so a gap stays a gap and a lone value shows. */
export function pathsOf(samples: Sample[], frame: Frame, ceiling: number): { line: string; area: string } {
  const x = (time: number): number => Math.round(across(frame, time) * side);
  const y = (value: number): number => Math.round(side * (1 - Math.min(1, value / ceiling)));
  const shapes = runsOf(samples, frame.stepMs).map((run) => {
    const corners = run.flatMap(({ time, value }, index) => [
      ...(index === 0 ? [[x(time), y(value)]] : []),
      [x(time + frame.stepMs / 2), y(value)],
      ...(index === run.length - 1 ? [[x(time + frame.stepMs), y(value)]] : []),
    ]);
    const line = `M${corners.map((corner) => corner.join(" ")).join("L")}`;
    return { line, area: `${line}V${side}H${corners[0]?.[0]}Z` };
  });
  return { line: shapes.map(({ line }) => line).join(""), area: shapes.map(({ area }) => area).join("") };
}
