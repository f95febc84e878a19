import { clsx } from "clsx";
import { useState, type PointerEvent, type ReactElement, type ReactNode } from "react";
import { across, ceilingOf, pathsOf, side, type Frame, type Sample } from "./chart-shapes";

const tones = { accent: "text-accent", busy: "text-busy", bad: "text-bad", muted: "text-muted" };
const dayMs = 86_400_000;

export interface Series {
  name: string;
  tone: keyof typeof tones;
  samples: Sample[];
  /** Drawn dashed, and only once the values come near it, so that it does not flatten them. */
  isLimit?: boolean;
}

export interface ChartProps {
  title: string;
  frame: Frame;
  series: Series[];
  format: (value: number) => string;
  isBytes?: boolean;
  marks?: { time: number; label: string }[];
}

const highestOf = (series: Series[]): number =>
  series.flatMap(({ samples }) => samples).reduce((highest, { value }) => Math.max(highest, value ?? 0), 0);

function scaleOf({ series, isBytes = false }: ChartProps): {
  drawn: Series[];
  ceiling: number;
  highest: number;
} {
  const highest = highestOf(series.filter(({ isLimit }) => !isLimit));
  const drawn = series.filter((one) => !one.isLimit || highestOf([one]) <= 4 * highest);
  return { drawn, highest, ceiling: ceilingOf(highestOf(drawn), isBytes) };
}

/** In UTC, so that the server and the browser write the same. */
function timeLabel(time: number, { withDate, withClock }: { withDate: boolean; withClock: boolean }): string {
  const text = new Date(time).toUTCString();
  return [withDate && text.slice(5, 11).replace(/^0/, ""), withClock && text.slice(17, 22)]
    .filter(Boolean)
    .join(" ");
}

function Plot({
  className,
  children,
  ...chart
}: ChartProps & { className: string; children?: ReactNode }): ReactElement {
  const { title, frame, format, marks = [] } = chart;
  const { drawn, ceiling, highest } = scaleOf(chart);
  return (
    <div className={clsx("relative border-b", className)}>
      <svg
        role="img"
        aria-label={`${title} over time, at most ${format(highest)}`}
        viewBox={`0 0 ${side} ${side}`}
        preserveAspectRatio="none"
        className="absolute size-full overflow-visible"
      >
        {drawn.map(({ name, tone, samples, isLimit }) => {
          const { line, area } = pathsOf(samples, frame, ceiling);
          return (
            <g key={name} className={tones[tone]}>
              {!isLimit && <path d={area} fill="currentColor" opacity={0.1} />}
              <path
                d={line}
                fill="none"
                stroke="currentColor"
                strokeWidth={isLimit ? 1 : 1.5}
                strokeDasharray={isLimit ? "4 4" : undefined}
                strokeLinecap="round"
                strokeLinejoin="round"
                vectorEffect="non-scaling-stroke"
              />
            </g>
          );
        })}
      </svg>
      {marks.map(({ time, label }) => (
        <span
          key={label}
          title={`${label}, ${timeLabel(time, { withDate: true, withClock: true })} UTC`}
          className="absolute inset-y-0 flex w-2 -translate-x-1/2 justify-center"
          style={{ left: `${across(frame, time) * 100}%` }}
        >
          <span className="border-l border-dotted border-warn" />
          <span className="absolute -bottom-0.75 size-1.5 rounded-full bg-warn" />
        </span>
      ))}
      {children}
    </div>
  );
}

/** A chart with no axes, for a glance. */
export function Sparkline(chart: ChartProps): ReactElement {
  return <Plot {...chart} className="h-10" />;
}

/** Plain SVG, so it shows without JavaScript. With it, the legend gives the values under the pointer. */
export function Chart(chart: ChartProps): ReactElement {
  const { title, frame, series, format } = chart;
  const { from, to, stepMs } = frame;
  const [pointed, setPointed] = useState<number | null>(null);
  const { ceiling } = scaleOf(chart);
  const shown = pointed ?? series[0]?.samples.findLast(({ value }) => value !== null)?.time;
  const point = ({ clientX, currentTarget }: PointerEvent): void => {
    const { left, width } = currentTarget.getBoundingClientRect();
    setPointed(from + Math.floor((((clientX - left) / width) * (to - from)) / stepMs) * stepMs);
  };
  return (
    <figure className="min-w-0 space-y-4 text-xs text-muted tabular-nums">
      <figcaption className="space-y-1">
        <span className="flex items-baseline justify-between gap-3">
          <span className="text-sm font-medium text-ink">{title}</span>
          {shown !== undefined && timeLabel(shown, { withDate: true, withClock: stepMs < dayMs })}
        </span>
        <span className="flex flex-wrap gap-x-4">
          {series.map(({ name, tone, samples }) => {
            const value = samples.find(({ time }) => time === shown)?.value ?? null;
            return (
              <span key={name} className="flex items-center gap-1.5">
                <span className={clsx("h-0.5 w-2.5 bg-current", tones[tone])} />
                {name} <span className="text-ink">{value === null ? "no data" : format(value)}</span>
              </span>
            );
          })}
        </span>
      </figcaption>
      <div className="grid grid-cols-[4.25rem_1fr] gap-x-2 gap-y-1.5">
        <div aria-hidden className="-my-2 flex flex-col justify-between text-right whitespace-nowrap">
          {[1, 0.5, 0].map((part) => (
            <span key={part}>{format(ceiling * part)}</span>
          ))}
        </div>
        <div onPointerMove={point} onPointerLeave={() => setPointed(null)} className="relative">
          <div className="absolute inset-x-0 h-1/2 border-y border-line/60" />
          <Plot {...chart} className="h-32">
            {pointed !== null && (
              <span
                className="pointer-events-none absolute inset-y-0 border-l border-line-strong"
                style={{ left: `${across(frame, pointed + stepMs / 2) * 100}%` }}
              />
            )}
          </Plot>
        </div>
        <div aria-hidden className="col-start-2 flex justify-between">
          {[from, (from + to) / 2, to].map((time) => (
            <span key={time} className="max-sm:even:hidden">
              {timeLabel(time, { withDate: to - from >= dayMs, withClock: stepMs < dayMs })}
            </span>
          ))}
        </div>
      </div>
    </figure>
  );
}
