// The variables and databases that a project seems to need, so that they can be there for its first deploy.
import { isUserError } from "~/base/errors";
import { parseEnvFile } from "~/base/input/env-file";
import { nameFault } from "~/base/input/variables";
import { toStorable } from "~/base/text";
import { valueAt, type Project } from "./project";

/** A variable that the project seems to need. */
export interface NeededVariable {
  name: string;
  /** Where that was seen, such as ".env.example". */
  source: string;
  /** The app is known not to work without it. */
  isRequired: boolean;
  description?: string;
  /** A value from an example file. It is often one for development, so it is only shown. */
  example?: string;
  /** The value that app.json gives it. */
  value?: string;
  /** The form of a random value, if any such value will do. */
  generator?: "hex" | "laravel-key";
}

export interface NeededDatabase {
  engine: string;
  /** The variable that the project reads the address from, if that is known. */
  variable?: string;
  reason: string;
  /** False if the project can also do without it, as when it has drivers for several kinds. */
  isLikely: boolean;
}

export interface Needs {
  variables: NeededVariable[];
  databases: NeededDatabase[];
}

const maxVariables = 100;
const exampleFiles = [
  ".env.example",
  ".env.sample",
  ".env.template",
  ".env.dist",
  "example.env",
  "env.example",
];
/** Keelson or the recipe sets these. */
const providedNames = /^(PORT|HOST|NODE_ENV|RACK_ENV|RAILS_ENV|APP_ENV|MIX_ENV)$/;

/** For each engine: its drivers in any language, its names in Heroku's add-ons and Prisma, and its addresses' schemes. */
const signs = {
  postgres: {
    drivers:
      "pg pg-promise postgres psycopg psycopg2 psycopg2-binary psycopg-binary asyncpg pgx pq postgrex postgresql tokio-postgres npgsql ext-pdo_pgsql ext-pgsql",
    names: /postgres/i,
  },
  mariadb: {
    drivers:
      "mysql mysql2 mariadb mysqlclient pymysql aiomysql trilogy myxql mysql-connector-j mysql-connector-java ext-pdo_mysql ext-mysqli",
    names: /mysql|maria|jawsdb|cleardb/i,
  },
  redis: {
    drivers:
      "redis ioredis bull bullmq django-redis rq sidekiq go-redis redigo predis redix jedis spring-boot-starter-data-redis",
    names: /redis/i,
  },
  mongodb: { drivers: "mongodb mongoose pymongo motor mongoid mongo-driver", names: /mongo/i },
  sqlite: { drivers: "sqlite sqlite3 better-sqlite3 aiosqlite go-sqlite3 rusqlite", names: /sqlite/i },
};
type Engine = keyof typeof signs;
const engines = Object.keys(signs) as Engine[];
const sqlEngines: Engine[] = ["postgres", "mariadb", "sqlite"];

const dependencyFiles = [
  ...["requirements.txt", "pyproject.toml", "Pipfile", "Gemfile", "go.mod", "Cargo.toml"],
  ...["composer.json", "mix.exs", "pom.xml", "build.gradle", "build.gradle.kts"],
];

function shortText(value: unknown): string | undefined {
  return typeof value === "string" && value ? toStorable(value.slice(0, 300)) : undefined;
}

/** These files only advise, so a fault in one is a warning and stops no build. */
async function orWarn<T>(project: Project, read: () => Promise<T>): Promise<T | undefined> {
  return read().catch((error: unknown) => {
    if (!isUserError(error)) throw error;
    project.findings.warn(`Keelson cannot tell all that the app needs. ${error.message}`);
    return undefined;
  });
}

function variablesOfAppJson(appJson: unknown): NeededVariable[] {
  return Object.entries(valueAt(appJson, "env") ?? {}).map(([name, entry]: [string, unknown]) => {
    const given = typeof entry === "object" ? valueAt(entry, "value") : entry;
    const value = /^(string|number|boolean)$/.test(typeof given) ? String(given as string) : "";
    return {
      name,
      source: "app.json",
      isRequired: valueAt(entry, "required") !== false,
      description: shortText(valueAt(entry, "description")),
      ...(value && value.length <= 2000 && { value: toStorable(value) }),
      ...(valueAt(entry, "generator") === "secret" && { generator: "hex" }),
    };
  });
}

async function variablesOfExample(project: Project): Promise<NeededVariable[]> {
  const [source] = await project.present(exampleFiles);
  if (!source) return [];
  const { values, errors } = parseEnvFile(await project.readAll([source]));
  for (const [line, fault] of errors)
    project.findings.warn(`Line ${line} of ${source} cannot be read. ${fault}`);
  return Array.from(values, ([name, value]) => ({
    name,
    source,
    isRequired: false,
    example: shortText(value),
  }));
}

/** The first file that lists each word as a dependency. Comments and indirect dependencies do not count. */
async function dependencyWords(project: Project): Promise<Map<string, string>> {
  const words = new Map(
    Object.keys(project.manifest?.dependencies ?? {}).map((name) => [name, "package.json"]),
  );
  for (const file of await project.present(dependencyFiles)) {
    const lines = (await project.readAll([file])).toLowerCase().split("\n");
    const listing = lines.filter(
      (line) => !/^\s*(#|\/\/|"?(description|name|keywords)"? ?[=:])|\/\/ indirect/.test(line),
    );
    for (const word of listing.join(" ").split(/[^\w-]+/)) if (!words.has(word)) words.set(word, file);
  }
  return words;
}

async function databasesOf(
  project: Project,
  appJson: unknown,
  variables: NeededVariable[],
): Promise<NeededDatabase[]> {
  const addons = [valueAt(appJson, "addons") ?? []]
    .flat()
    .map((one) => shortText(valueAt(one, "plan") ?? one) ?? "");
  const prisma = /datasource[^}]{0,500}/.exec(await project.readAll(["prisma/schema.prisma"]))?.[0] ?? "";
  const words = await dependencyWords(project);
  const found = engines.flatMap((engine) => {
    const { drivers, names } = signs[engine];
    const addon = addons.find((one) => names.test(one));
    const driver = drivers.split(" ").find((name) => words.has(name));
    const address = variables.find(({ example = "" }) =>
      names.test(/^[\w+]+(?=:\/\/)/.exec(example)?.[0] ?? ""),
    );
    const inPrisma = names.test(/provider\s*=\s*"(\w+)/.exec(prisma)?.[1] ?? "");
    const stated =
      (addon && `app.json has the add-on ${addon}`) || (inPrisma && "prisma/schema.prisma names it");
    const reason =
      stated ||
      (driver && `${words.get(driver)} lists ${driver}`) ||
      (address && `${address.source} has such an address in ${address.name}`);
    const variable = (inPrisma ? /url\s*=\s*env\("(\w+)/.exec(prisma)?.[1] : undefined) ?? address?.name;
    return reason ? [{ engine, variable, reason, isStated: Boolean(stated) }] : [];
  });
  const sql = found.filter(({ engine }) => sqlEngines.includes(engine));
  // SQLite beside one other driver is usually for development.
  const chosen = sql.find(({ isStated }) => isStated) ?? sql[0];
  return found
    .filter(({ engine }) => engine !== "sqlite")
    .map(({ isStated, ...one }) => ({
      ...one,
      isLikely: isStated || !sqlEngines.includes(one.engine) || one.engine === chosen?.engine,
    }));
}

/** `required` are the variables that the project's framework cannot start without. */
export async function needsOf(folder: Project, required: NeededVariable[]): Promise<Needs> {
  const project = (await orWarn(folder, () => folder.at("."))) ?? folder;
  const appJson = await orWarn(project, () => project.parse("app.json", "JSON"));
  const examples = (await orWarn(project, () => variablesOfExample(project))) ?? [];
  const byName = new Map<string, NeededVariable>();
  for (const variable of [...required, ...variablesOfAppJson(appJson), ...examples]) {
    if (!nameFault(variable.name) && !providedNames.test(variable.name))
      byName.set(variable.name, { ...variable, ...byName.get(variable.name) });
  }
  if (byName.size > maxVariables)
    project.findings.warn(
      `The project names ${byName.size} variables, of which the first ${maxVariables} are listed.`,
    );
  const variables = [...byName.values()].slice(0, maxVariables);
  const postdeploy = shortText(valueAt(appJson, "scripts", "postdeploy"));
  if (postdeploy)
    project.findings.ignore(
      `The postdeploy script in app.json (${postdeploy}) is not run. Run it once with keelson run.`,
    );
  return {
    variables,
    databases: (await orWarn(project, () => databasesOf(project, appJson, variables))) ?? [],
  };
}
