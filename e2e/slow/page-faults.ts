import AxeBuilder from "@axe-core/playwright";
import type { Page } from "@playwright/test";

const controls = ":is(a[href], button, input, select, textarea, summary):not(:disabled):visible";

export async function sightFaults(page: Page): Promise<string[]> {
  const { violations } = await new AxeBuilder({ page }).analyze();
  const spill = await page.evaluate(() => document.documentElement.scrollWidth - window.innerWidth);
  const cutTables = await page
    .locator("div:has(> table)")
    .evaluateAll((all) =>
      all.filter((one) => one.scrollWidth > one.clientWidth).map((one) => one.textContent),
    );
  return [
    ...cutTables.map((text) => `a table is cut off: ${text?.slice(0, 60)}`),
    ...violations
      .filter(({ impact }) => impact === "serious" || impact === "critical")
      .map(({ id, nodes }) => `${id}: ${nodes[0]?.html.slice(0, 160)}`),
    ...(spill > 0 ? [`it is ${spill} px too wide`] : []),
  ];
}

/** Presses Tab once round the page. Each control must take the focus, and show it. */
export async function keyboardFaults(page: Page): Promise<string[]> {
  const shown = await page.evaluateHandle(() => {
    const seen = new Set<Element>();
    document.addEventListener("keyup", () => {
      const focused = document.activeElement;
      if (focused && getComputedStyle(focused).outlineStyle !== "none") seen.add(focused);
    });
    return seen;
  });
  const all = await page.locator(controls).elementHandles();
  // Tables that scroll, and each part of a date, take a press too.
  for (let count = 0; count < all.length + 30; count++) await page.keyboard.press("Tab");
  return page.evaluate(
    ([elements, seen]) =>
      (elements as Element[])
        // Arrow keys move among radio buttons, and a live page may have replaced a row meanwhile.
        .filter((one) => !seen.has(one) && one.isConnected && !one.matches("[type=radio]:not(:checked)"))
        .filter((one) => one.checkVisibility() && !one.matches("[aria-hidden=true][tabindex='-1']"))
        // Of two links to one place, one is enough.
        .filter((one) => !one.matches("a") || ![...seen].some((other) => String(other) === String(one)))
        .map((one) => `Tab shows no focus on ${one.outerHTML.slice(0, 160)}`),
    [all, shown] as const,
  );
}

/** With JavaScript off, a control that is shown must do something by itself. */
export function scriptlessFaults(page: Page): Promise<string[]> {
  return page.locator(controls).evaluateAll((elements) =>
    elements
      .filter((one) => !one.matches("a, summary, [popovertarget], [readonly]"))
      .filter((one) => {
        const fields = [...((one as HTMLInputElement).form?.elements ?? [])];
        return (
          one.matches("[type=button]") || !fields.some((field) => field.matches("button:not([type=button])"))
        );
      })
      .map((one) => `with no script, nothing comes of ${one.outerHTML.slice(0, 160)}`),
  );
}
