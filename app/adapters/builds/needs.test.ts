import { expect, test } from "vitest";
import { manifest, preview } from "../../../test/support/checkouts";
import type { Files } from "../../../test/support/repository";

const Dockerfile = "FROM a";
const listing = (...names: string[]): Files =>
  manifest({ dependencies: Object.fromEntries(names.map((name) => [name, "1"])) });

test("variables come from app.json and an example file, without those that Keelson sets", async () => {
  const env = {
    KEY: { generator: "secret", description: "Signs cookies." },
    TZ: "UTC",
    MAIL: { required: false },
  };
  const files = {
    Dockerfile,
    "app.json": JSON.stringify({ env }),
    ".env.example": "PORT=3\nMAIL=a@b\nTOKEN=\nnot a line",
  };
  const { needs, notes } = await preview(files);
  expect(needs.variables).toEqual([
    { name: "KEY", source: "app.json", isRequired: true, description: "Signs cookies.", generator: "hex" },
    { name: "TZ", source: "app.json", isRequired: true, value: "UTC" },
    { name: "MAIL", source: "app.json", isRequired: false, example: "a@b" },
    { name: "TOKEN", source: ".env.example", isRequired: false },
  ]);
  expect(notes.warnings).toEqual([expect.stringContaining("Line 4 of .env.example")]);
});

test.each<[string[], Files]>([
  [["postgres", "redis"], listing("pg", "bullmq")],
  [["postgres", "mariadb?"], listing("pg", "mysql2")],
  [
    ["postgres?", "mariadb in DB"],
    { ...listing("pg"), "prisma/schema.prisma": 'datasource db {\nprovider = "mysql"\nurl = env("DB")\n}' },
  ],
  [["postgres"], { "app.json": '{"addons": [{"plan": "heroku-postgresql:essential-0"}]}' }],
  [["postgres in PG_URL"], { ".env.sample": "PG_URL=postgresql://localhost/a" }],
  [["postgres"], { "requirements.txt": "psycopg[binary]==3\n# redis" }],
  [
    ["mongodb"],
    { "go.mod": "require go.mongodb.org/mongo-driver v1\nrequire github.com/lib/pq v1 // indirect" },
  ],
  [[], listing("better-sqlite3")],
])("suggests %j", async (expected, files) => {
  const { databases } = (await preview({ Dockerfile, ...files })).needs;
  expect(
    databases.map(
      ({ engine, isLikely, variable }) =>
        `${engine}${isLikely ? "" : "?"}${variable ? ` in ${variable}` : ""}`,
    ),
  ).toEqual(expected);
});

test.each(["{", "[]", '{"env": [null, 1], "addons": {"a": 1}}', '{"env": "text"}'])(
  "the app.json %s stops no build",
  async (text) => {
    expect((await preview({ Dockerfile, "app.json": text })).needs).toEqual({ variables: [], databases: [] });
  },
);
