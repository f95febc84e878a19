// The forms of every page, read from its HTML and posted as a browser with no script would.
import { beforeAll, expect, test } from "vitest";
import { fill, furnish } from "../support/furnished";
import { pages } from "../support/pages";
import type { Person } from "../support/people";

let owner: Person;
let ids: Record<string, string>;
let host: Awaited<ReturnType<typeof furnish>>["host"];

beforeAll(async () => {
  ({ owner, ids, host } = await furnish());
});

const entities = { "&quot;": '"', "&#x27;": "'", "&lt;": "<", "&gt;": ">", "&amp;": "&" };
const unescaped = (html: string) => html.replace(/&[\w#]+;/g, (entity) => entities[entity] ?? entity);

function formsIn(html: string) {
  return [...html.matchAll(/<form .*?<\/form>/gs)].map(([form]) => ({
    saves: /<button[^>]*>(Save|Test and save)/.test(form),
    hidden: Object.fromEntries(
      [...form.matchAll(/<input type="hidden" name="([^"]*)" value="([^"]*)"/g)].map(([, name, value]) => [
        unescaped(name),
        unescaped(value),
      ]),
    ),
  }));
}

const shownIn = (hidden: Record<string, string>) =>
  Object.fromEntries(Object.entries(hidden).filter(([name]) => name.startsWith("form_shown:")));

test("every form that edits something stored notices that each of its fields has changed meanwhile", async () => {
  await owner.api.ok("PUT", `/api/apps/${ids.app}/provider`, { backup_command: "a", restore_command: "b" });
  const addresses = pages.filter((page) => page.isInDashboard).map(({ address }) => fill(address, ids));
  const tried: string[] = [];
  for (const address of new Set(addresses)) {
    const page = await owner.browser.get(address);
    for (const { saves, hidden } of formsIn(page.text)) {
      const shown = shownIn(hidden);
      if (!saves || !Object.values(shown).some(Boolean)) continue;
      const stale = Object.keys(shown).flatMap((key) => [
        [key, "long ago"],
        [key.replace("form_shown:", ""), "my edit"],
      ]);
      const isIndex = page.text.includes(`action="${address}?index"`);
      const answer = await owner.browser.post(address + (isIndex ? "?index" : ""), {
        ...hidden,
        ...Object.fromEntries(stale),
      });
      const back = formsIn(answer.text).find((form) => form.hidden.form_id === hidden.form_id);
      // The refusal hands back what is stored, which must be just what the page had shown.
      expect
        .soft([answer.status, shownIn(back?.hidden ?? {})], `${address}: ${hidden.form_id}`)
        .toEqual([409, shown]);
      tried.push(`${address} ${hidden.intent}`);
    }
  }
  expect(new Set(tried).size).toBeGreaterThan(14);
});

test("a new file does not replace one of the same name, and an open one keeps what others changed", async () => {
  const { api, browser } = owner;
  const storage = `/app/${ids.app}/storage`;
  const fileForm = async (query: string) =>
    formsIn((await browser.get(storage + query)).text).find(({ hidden }) => hidden.intent === "save_file")!
      .hidden;
  const file = { name: "config", path: "/config" };
  const refused = await browser.post(storage, { ...(await fileForm("")), ...file, content: "new" });
  expect([refused.status, refused.text]).toEqual([409, expect.stringContaining("has a file of this name")]);

  const open = await fileForm("?file=config");
  await api.ok("PUT", `/api/apps/${ids.app}/files/config`, { path: "/config", content: "theirs" });
  await browser.post(storage, { ...open, ...file, path: "/moved", content: open["form_shown:content"] });
  expect(await api.get(`/api/apps/${ids.app}/files/config`)).toMatchObject({
    path: "/moved",
    content: "theirs",
  });
});

test("a step that is switched off stays off through a save of the settings and an export", async () => {
  const { api, browser } = owner;
  const save = (form: object) =>
    browser.post(`/app/${ids.app}/settings`, { intent: "save", section: "Build", ...form });
  expect((await save({ build_command: "make", skip_build: "on" })).text).toContain("Empty this field");
  await save({ install_command: "", build_command: "", skip_build: "on" });
  expect(await api.get(`/api/apps/${ids.app}`)).toMatchObject({ install_command: null, build_command: "" });
  expect((await browser.get("/configuration")).text).toContain("build_command: &quot;&quot;");
});

test("an error page and a form name a field by its label", async () => {
  const { text, status } = await owner.browser.get("/add/review?repo_url=/nowhere&root_dir=../up");
  expect([status, text]).toEqual([422, expect.stringContaining("Root folder: ")]);
  const form = await owner.browser.post("/add?index", {
    intent: "add",
    repo_url: "/nowhere",
    root_dir: "..",
  });
  expect(form.text).toContain("Root folder: ");
});

test("a git account whose token the host has revoked is not offered for an app", async () => {
  const settings = async () => (await owner.browser.get(`/app/${ids.app}/settings`)).text;
  expect(await settings()).toContain(`<option value="${ids["git-accounts"]}"`);
  host.revokeTokens();
  await owner.browser.get("/add");
  expect(await settings()).not.toContain(`<option value="${ids["git-accounts"]}"`);
  expect((await owner.browser.get("/add")).text).toContain("(must be reconnected)");
});
