import { Link, type LinkProps } from "@remix-run/react";
import { clsx } from "clsx";
import { Check, Copy } from "lucide-react";
import { useEffect, useState, type ButtonHTMLAttributes, type ReactElement } from "react";

const variants = {
  primary: "border-accent bg-accent text-on-accent hover:opacity-90",
  plain: "border-line-strong bg-surface hover:bg-sunken",
  quiet: "border-surface/0 text-muted hover:bg-sunken hover:text-ink",
  danger: "border-bad/50 bg-surface text-bad hover:bg-bad/10",
};

export interface Look {
  variant?: keyof typeof variants;
  small?: boolean;
}

export function buttonClass({ variant = "plain", small }: Look): string {
  return clsx(
    "inline-flex items-center justify-center gap-1.5 rounded-md border font-medium whitespace-nowrap transition",
    "disabled:cursor-not-allowed disabled:opacity-50 aria-busy:animate-pulse aria-busy:cursor-progress",
    small ? "h-7 px-2 text-xs" : "h-9 px-3",
    variants[variant],
  );
}

export function Button({
  variant,
  small,
  className,
  ...rest
}: Look & ButtonHTMLAttributes<HTMLButtonElement>): ReactElement {
  return <button className={clsx(buttonClass({ variant, small }), className)} {...rest} />;
}

export function ButtonLink({ variant, small, ...rest }: Look & LinkProps): ReactElement {
  return <Link className={buttonClass({ variant, small })} {...rest} />;
}

export function TextLink(props: LinkProps): ReactElement {
  return <Link className="link" {...props} />;
}

/** The name by which a table's row leads to its own page. */
export function NameLink(props: LinkProps): ReactElement {
  return <Link className="link font-medium" {...props} />;
}

export function CopyButton({ text, label }: { text: string; label: string }): ReactElement {
  const [copied, setCopied] = useState(false);
  useEffect(() => {
    const timer = copied ? setTimeout(() => setCopied(false), 1500) : undefined;
    return () => clearTimeout(timer);
  }, [copied]);
  // Browsers offer the clipboard only on HTTPS and localhost.
  const copy = (): void =>
    void (navigator.clipboard?.writeText(text).then(() => setCopied(true)) ?? prompt(label, text));
  return (
    <Button
      type="button"
      variant="quiet"
      small
      className="needs-script"
      onClick={copy}
      aria-label={copied ? "Copied" : label}
      title={label}
    >
      {copied ? <Check /> : <Copy />}
    </Button>
  );
}
