import type { ReactElement } from "react";
import { PageHeader } from "~/ui/page";

export function LegalText({ title, text }: { title: string; text: string }): ReactElement {
  // A heading is a block of its own, with or without blank lines around it.
  const blocks = text
    .replace(/^# .*$/gm, "\n$&\n")
    .split(/\n\s*\n/)
    .map((block) => block.trim())
    .filter(Boolean);
  return (
    <article className="max-w-2xl space-y-3 leading-6">
      <PageHeader title={title} />
      {blocks.map((block, index) =>
        block.startsWith("# ") ? (
          <h2 key={index} className="pt-3 text-base font-semibold">
            {block.slice(2)}
          </h2>
        ) : (
          <p key={index} className="whitespace-pre-line wrap-anywhere">
            {block}
          </p>
        ),
      )}
    </article>
  );
}
