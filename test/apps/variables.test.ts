import { beforeAll, expect, test } from "vitest";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import { newPerson, type Person } from "../support/people";
import { Repository, sampleApp } from "../support/repository";

let ada: Person;
const source = { repo_url: new Repository(sampleApp("v1")).path };

beforeAll(async () => {
  ada = await newPerson(await Installation.shared(), "variables", "--admin");
});

test("only marked variables reach the build, and the page says what a change still needs", async () => {
  const { api, browser } = ada;
  const build = `node -e 'fs.writeFileSync("VERSION", [process.env.VITE_TITLE, process.env.TOKEN].join())'`;
  const app = await api.launch({
    ...source,
    build_command: build,
    env: { VITE_TITLE: "Shop", TOKEN: "secret" },
  });
  const env = `/api/apps/${app.id}/env`;
  const offer = async () =>
    /(Restart|Deploy) to apply/.exec((await browser.get(`/app/${app.id}/env`)).text)?.[1];
  const restart = async () => api.live(await api.post(`/api/apps/${app.id}/restart`));
  expect([(await send(app.url)).text, await offer()]).toEqual(["Shop,", undefined]);

  await api.ok("PUT", env, { vars: { TOKEN: "newer" } });
  expect(await offer()).toBe("Restart");
  await restart();
  expect(await offer()).toBeUndefined();

  await api.ok("PATCH", `${env}/TOKEN`, { for_build: true });
  await restart();
  expect(await offer()).toBe("Deploy");
  await api.live(await api.deploy(app));
  expect([(await send(app.url)).text, await offer()]).toEqual(["Shop,newer", undefined]);
  expect((await api.call("PATCH", `${env}/MISSING`, { for_build: true })).status).toBe(404);
});

test("an export imports to the same values, the workspace can be searched, and a stale text is refused", async () => {
  const { api } = ada;
  const values = { QUOTES: `it's "so" \\n`, LINES: "a\r\nb", EMPTY: "", SHARED_URL: "x #y" };
  const create = async (name: string, env = {}) =>
    `/api/apps/${(await api.post("/api/apps", { repo_url: "/nowhere", name, env })).app.id}/env`;
  const [from, to] = [await create("from", values), await create("to")];
  const { items } = await api.post(`${to}/import`, await api.get(`${from}/export`));
  expect(Object.fromEntries(items.map(({ key, value }) => [key, value]))).toEqual(values);

  const found = await api.get("/api/env?q=shared_&limit=1");
  expect([found.items, (await api.get(`/api/env?q=shared_&cursor=${found.next}`)).items]).toMatchObject([
    [{ app_name: "from" }],
    [{ app_name: "to" }],
  ]);
  expect(
    (
      await api.call("POST", `${to}/import`, {
        content: "",
        replace: true,
        unchanged_since: "2020-01-01T00:00:00Z",
      })
    ).status,
  ).toBe(409);
  expect((await api.get(to)).items).toHaveLength(4);
});
