import { clsx } from "clsx";
import type { ReactElement } from "react";

const tones = {
  good: "bg-good/10 text-good",
  busy: "bg-busy/10 text-busy",
  bad: "bg-bad/10 text-bad",
  idle: "bg-sunken text-muted",
};

const toneOf = {
  running: "good",
  live: "good",
  ready: "good",
  deploying: "busy",
  queued: "busy",
  building: "busy",
  releasing: "busy",
  starting: "busy",
  crashed: "bad",
  failed: "bad",
  stopped: "idle",
  superseded: "idle",
  cancelled: "idle",
  retiring: "idle",
} as const;

export function Status({ of }: { of: keyof typeof toneOf }): ReactElement {
  const tone = toneOf[of];
  return (
    <span
      className={clsx(
        "inline-flex h-6 items-center gap-1.5 rounded-full px-2.5 text-xs font-medium tracking-normal",
        tones[tone],
      )}
    >
      <span
        className={clsx("size-1.5 rounded-full bg-current", tone === "busy" && "motion-safe:animate-pulse")}
      />
      {of.charAt(0).toUpperCase() + of.slice(1)}
    </span>
  );
}
