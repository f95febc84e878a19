import { expect, test } from "vitest";
import { sectionAt } from "~/ui/sections";
import { routes } from "./addresses";

const pages = routes.find(({ file }) => file === "dashboard.tsx")?.children ?? [];

test("every page of the dashboard marks an entry of the sidebar, but for those that the footer links to", () => {
  const unmarked = pages.map(({ path }) => `/${path}`).filter((address) => !sectionAt(address));
  expect(unmarked).toEqual(["/reference", "/privacy", "/terms"]);
});

test("a section's entry and its tabs lead to pages of that section", () => {
  for (const { path } of pages) {
    const section = sectionAt(`/${path}`);
    if (!section) continue;
    for (const to of [section.to, ...Object.values(section.tabs ?? {})])
      expect(sectionAt(to), to).toBe(section);
  }
});
