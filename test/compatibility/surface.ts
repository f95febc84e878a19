// Reads what a build offers from the outside, as a user meets it, so that one reader serves every release.
import { readdirSync, readFileSync } from "node:fs";
import path from "node:path";
import { packageRoot } from "~/base/system/package-root";
import type { Json } from "../support/client";
import { send } from "../support/http";
import { Installation } from "../support/installation";
import type { Entry, Schema, Surface } from "./breaks";

type Entries = [string, Entry][];

/** Those of Node and of libraries are not Keelson's to keep. */
const ownSetting = /^(KEELSON_|DATABASE_URL|DOCKER_HOST$|CREDENTIALS_DIRECTORY$|PORT$|HOST$)/;

function objectOf(properties: Record<string, Schema>, required: string[] = []): Schema {
  return { type: "object", properties, required };
}

/** A parameter's name is not part of an address. */
function anonymous(address: string): string {
  return address.replace(/\{\w+\}|:\w+/g, "{}");
}

/** A schema that contains itself is followed once. */
function resolved(node: Json, document: Json, within: string[] = []): Json {
  if (!node || typeof node !== "object") return node;
  if (Array.isArray(node)) return node.map((one) => resolved(one, document, within));
  const { $ref, ...rest } = node;
  const own = Object.fromEntries(
    Object.entries(rest).map(([key, value]) => [key, resolved(value, document, within)]),
  );
  if (!$ref || within.includes($ref)) return own;
  const keys: string[] = $ref.split("/").slice(1);
  const target = keys.reduce((parent, key) => parent[key], document);
  return { ...resolved(target, document, [...within, $ref]), ...own };
}

async function documentAt(url: string): Promise<Json> {
  const document = JSON.parse((await send(url)).text);
  return resolved(document, document);
}

/** JSON is `body`. Any other content goes by its media type. */
function bodiesOf(message: Json): Record<string, Schema> {
  return Object.fromEntries(
    Object.entries<Json>(message?.content ?? {}).map(([type, { schema }]) => [
      type === "application/json" ? "body" : type,
      schema,
    ]),
  );
}

function routeOf({ parameters = [], requestBody, responses }: Json): Entry {
  const query = (parameters as Json[]).filter((parameter) => parameter.in === "query");
  const bodies = bodiesOf(requestBody);
  // A request without a body counts as one with no fields, so that a first required field is noticed.
  const takes = objectOf({
    query: objectOf(
      Object.fromEntries(query.map(({ name, schema }) => [name, schema])),
      query.filter(({ required }) => required).map(({ name }) => name),
    ),
    body: objectOf({}),
    ...bodies,
  });
  const answers = Object.entries(responses).map(([status, answer]) => [status, objectOf(bodiesOf(answer))]);
  return { takes, gives: objectOf(Object.fromEntries(answers)) };
}

async function routesOf({ url }: Installation): Promise<Entries> {
  const { paths } = await documentAt(`${url}/api/openapi.json`);
  return Object.entries<Json>(paths).flatMap(([address, methods]) =>
    Object.entries(methods).map(([method, route]): Entries[0] => [
      `${method.toUpperCase()} ${anonymous(address)}`,
      routeOf(route),
    ]),
  );
}

/** The dashboard's addresses, with `/health`, the webhooks and the like, from the list that Remix gives browsers. */
function pagesOf({ root }: Installation): Entries {
  const assets = path.join(root, "build/client/assets");
  const manifest = readdirSync(assets).find((name) => /^manifest-\w+\.js$/.test(name)) ?? "";
  const { routes } = JSON.parse(/\{.*\}/s.exec(readFileSync(path.join(assets, manifest), "utf8"))?.[0] ?? "");
  const addressOf = (route: Json): string =>
    route ? path.posix.join(addressOf(routes[route.parentId]), route.path ?? "") : "/";
  return Object.values(routes).map((route) => [`page ${anonymous(addressOf(route))}`, {}]);
}

/** From `--help`, down through every command that it lists. */
async function commandsOf(keelson: Installation, words: string[] = []): Promise<Entries> {
  const command = keelson.command([...words, "--help"]);
  if ((await command.exitCode) !== 0) throw new Error(command.stderr);
  const [help = ""] = command.stdout.split("\nExamples:");
  const takes = { type: "object", properties: {} as Record<string, Schema>, required: [] as string[] };
  const usage = (help.split("\n")[0] ?? "").replace(/\[(options|command)\]/g, "");
  for (const [index, argument] of (usage.match(/[<[]\S+/g) ?? []).entries()) {
    takes.properties[`argument ${index + 1}`] = { type: "string" };
    if (argument.endsWith("...", argument.length - 1)) takes.properties["further arguments"] = {};
    if (argument.startsWith("<")) takes.required.push(`argument ${index + 1}`);
  }
  for (const [, flags = "", value] of help.matchAll(/^ {2}(-[\w-]+(?:, -[\w-]+)?)( [<[])?/gm))
    for (const flag of flags.split(", ")) takes.properties[flag] = { type: value ? "string" : "boolean" };

  const entries: Entries = [[["keelson", ...words].join(" "), { takes }]];
  for (const [, name] of help.matchAll(/\(env:\s+(\w+)\)/g)) entries.push([`setting ${name}`, {}]);
  const listed = help.replace(/\nArguments:\n[^]*?\n\n/, "\n").matchAll(/^ {2}([a-z][\w-]*)/gm);
  for (const [, name = ""] of listed)
    if (name !== "help") entries.push(...(await commandsOf(keelson, [...words, name])));
  return entries;
}

/** The variables that a command on the server reads, and those that a client's command does. */
async function settingsOf(keelson: Installation): Promise<Entries> {
  const settings = {
    NODE_OPTIONS: `--require ${JSON.stringify(path.join(packageRoot, "test/fixtures/trace-settings.cjs"))}`,
    KEELSON_URL: keelson.url,
    KEELSON_TOKEN: "unknown",
  };
  const commands = [["admin", "health"], ["apps"]].map((words) => keelson.command(words, settings));
  await Promise.all(commands.map(({ exitCode }) => exitCode));
  return commands
    .flatMap(({ stderr }) => stderr.match(/(?<=^reads )\w+$/gm) ?? [])
    .filter((name) => ownSetting.test(name))
    .map((name) => [`setting ${name}`, {}]);
}

export async function surfaceOf(root: string): Promise<Surface> {
  const keelson = await Installation.prepare();
  await keelson.install(root).serve();
  const surface = new Map([
    ...(await routesOf(keelson)),
    ["keelson.yaml", { takes: await documentAt(`${keelson.url}/api/keelson.schema.json`) }],
    ...pagesOf(keelson),
    ...(await settingsOf(keelson)),
  ]);
  await keelson.server.end();
  return new Map([...surface, ...(await commandsOf(keelson))]);
}
