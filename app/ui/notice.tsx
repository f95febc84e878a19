import { clsx } from "clsx";
import { CircleAlert, CircleCheck, Info, TriangleAlert } from "lucide-react";
import type { ReactElement, ReactNode } from "react";
import { CopyButton } from "./button";

const tones = {
  info: { icon: Info, box: "border-busy/25 bg-busy/5", mark: "text-busy" },
  good: { icon: CircleCheck, box: "border-good/25 bg-good/5", mark: "text-good" },
  warn: { icon: TriangleAlert, box: "border-warn/30 bg-warn/5", mark: "text-warn" },
  bad: { icon: CircleAlert, box: "border-bad/30 bg-bad/5", mark: "text-bad" },
};

interface NoticeProps {
  tone: keyof typeof tones;
  title?: string;
  /** A first paragraph. Most notices need nothing else. */
  text?: string | null;
  children?: ReactNode;
}

export function Notice({ tone, title, text, children }: NoticeProps): ReactElement {
  const { icon: Icon, box, mark } = tones[tone];
  return (
    <div
      role={tone === "bad" ? "alert" : "status"}
      className={clsx("flex gap-2.5 rounded-lg border px-3.5 py-3", box)}
    >
      <Icon className={clsx("mt-0.5", mark)} />
      <div className="min-w-0 flex-1 space-y-1.5 wrap-anywhere">
        {title && <p className="font-semibold">{title}</p>}
        {text && <p>{text}</p>}
        {children}
      </div>
    </div>
  );
}

interface FailureProps {
  title: string;
  reason: string;
  children?: ReactNode;
}

/** A failure's cause, with the output that followed it set apart. */
export function Failure({ title, reason, children }: FailureProps): ReactElement {
  const [cause, ...output] = reason.split("\n\nLast lines:\n");
  return (
    <Notice tone="bad" title={title}>
      <p className="whitespace-pre-line">{cause}</p>
      {output.length > 0 && (
        <pre className="rounded-md bg-terminal p-3 text-xs leading-5 whitespace-pre-wrap text-terminal-ink">
          {output.join("\n")}
        </pre>
      )}
      {children}
    </Notice>
  );
}

export function Copyable({ text, label }: { text: string; label: string }): ReactElement {
  return (
    <div className="flex min-h-9 items-center justify-between gap-2 rounded-md border bg-surface py-1 pr-1 pl-3">
      <code className="text-xs whitespace-pre-wrap break-all select-all">{text}</code>
      <CopyButton text={text} label={label} />
    </div>
  );
}
