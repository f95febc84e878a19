import type { PlannedChange } from "~/features/control/change-plans/plan";
import { titleOf } from "~/features/control/change-plans/wording";

/** Such as "replace volume data of shop", for a plan or an operation's result. */
export function summary({ changes }: { changes: PlannedChange[] }): string[] {
  return changes.map((one) => `${one.action} ${titleOf(one)}`);
}

/** What a page says, without its markup, its scripts and the titles that only a mouse can show. */
export function wordsOn({ text }: { text: string }): string {
  return text
    .replace(/<script[^]*?<\/script>|<!--.*?-->/g, "")
    .replace(/<[^>]*>/g, " ")
    .replace(/\s+/g, " ");
}

/** The digest that a page's form would send. */
export function digestOn({ text }: { text: string }): string {
  const digest = /name="plan" value="(\w+)"/.exec(text)?.[1];
  if (!digest) throw new Error(`The page shows no plan: ${wordsOn({ text })}`);
  return digest;
}
