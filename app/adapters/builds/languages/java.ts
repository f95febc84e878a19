// What Maven's and Gradle's recipes share: the version, the main class, and what each server framework needs.
import path from "node:path";
import type { ImageSetting } from "~/base/settings/images";
import { quoteForShell } from "../commands";
import type { Description } from "../framework";
import type { ImageSteps } from "../plan";
import type { Project } from "../project";
import {
  chooseVersion,
  pinnedVersion,
  readVersionFile,
  versionIn,
  type Releases,
  type VersionRequest,
} from "../versions";
import { filesBelow, likelyServer } from "./compiled";

const releases: Releases = { language: "Java", lines: ["21", "25", "17", "11", "8"] };

/** Without this, the heap is a quarter of the container's memory. */
export const java = "java -XX:MaxRAMPercentage=75";

/** Most Java servers listen here unless they are told otherwise, and many samples cannot be told. */
export const usualPort = 8080;

/** Reads the release from forms such as 1.8, 21.0.2-tem and temurin-17.0.9+9. */
function releaseOf({ findings }: Project, request: VersionRequest | undefined): VersionRequest | undefined {
  const [, release] =
    /(?:^|[a-z]-|java)(?:1\.)?(\d{1,2})(?!\d)/.exec(request?.range.slice(0, 100) ?? "") ?? [];
  if (!request || !release) return request;
  if (/zulu|corretto|amzn|graal|libe?rc?|oracle|semeru/.test(request.range))
    findings.ignore(
      `${request.source} names a vendor's Java (${request.range}). Only its version is used, with Temurin.`,
    );
  // Temurin has no images of the short-lived releases before 16.
  const offered =
    Number(release) >= 16 ? release : ["8", "11", "17"].find((one) => Number(one) >= Number(release));
  return { ...request, range: offered ?? release };
}

/** `compiledFor` is what the build file asks for, and `fallback` what suits the build tool. */
export async function javaImage(
  project: Project,
  builder: ImageSetting,
  compiledFor: VersionRequest | undefined,
  fallback?: VersionRequest,
): Promise<ImageSteps> {
  const property = async (name: string, pattern: RegExp): Promise<VersionRequest | undefined> => {
    const [file] = await project.present(project.upwards.map((up) => path.join(up, name)));
    return file
      ? versionIn(project.nameOf(file), pattern.exec(await project.readAll([file]))?.[1])
      : undefined;
  };
  const pins = [
    await readVersionFile(
      project,
      project.upwards.map((up) => path.join(up, ".java-version")),
    ),
    await property("system.properties", /^java\.runtime\.version[ \t]*=(.+)/m),
    await property(".sdkmanrc", /^java[ \t]*=(.+)/m),
    await pinnedVersion(project, "java"),
  ].map((request) => releaseOf(project, request));
  const target = releaseOf(project, compiledFor);
  const isPinned = pins.some(Boolean);
  // A later Java also builds and runs what is compiled for an earlier one.
  const minimum = target && isPinned ? { ...target, range: `>=${target.range}` } : target;
  const version = chooseVersion(project, releases, [...pins, minimum ?? (isPinned ? undefined : fallback)]);
  // Neither Maven nor Gradle can fetch all dependencies without the source, so they download into the cache.
  return {
    base: { setting: builder, version },
    runner: { setting: "KEELSON_JAVA_IMAGE", version },
    cache: ".cache",
  };
}

/** The classes of a module that have a main method. */
export async function mainClassesIn(project: Project, module: string): Promise<string[]> {
  const classes: string[] = [];
  for (const language of ["java", "kotlin"]) {
    const folder = path.join(module, "src/main", language);
    for (const file of await filesBelow(project, folder, /\.(java|kt)$/, 12, /^\./)) {
      const text = await project.readLarge(file, 64 * 1024);
      const isKotlin = file.endsWith(".kt");
      if (!(isKotlin ? /^(suspend )?fun main ?\(/m : /^[\w \t]{0,60}void main ?\(/m).test(text)) continue;
      const name = path.parse(file).name;
      const inPackage = /^package ([\w.]+)/m.exec(text)?.[1];
      const className = isKotlin ? `${name.charAt(0).toUpperCase()}${name.slice(1)}Kt` : name;
      classes.push(inPackage ? `${inPackage}.${className}` : className);
    }
  }
  return classes;
}

type Rule<Module> = [why: string, fits: (module: Module) => boolean | Promise<boolean>];

/** The module that is the app, by the first rule that fits any. The last resort is a main method. */
export async function appAmong<Module extends { name: string; folder: string }>(
  project: Project,
  modules: Module[],
  rules: Rule<Module>[],
): Promise<Module | undefined> {
  const hasMain: Rule<Module> = [
    "it has a main method",
    async ({ folder }) => (await mainClassesIn(project, folder)).length > 0,
  ];
  for (const [why, fits] of [...rules, hasMain]) {
    const fitting: Module[] = [];
    for (const module of modules) if (await fits(module)) fitting.push(module);
    if (fitting.length === 0) continue;
    const app = likelyServer(fitting);
    const also = fitting.length > 1 ? " and its name suggests the server" : "";
    if (app)
      project.findings.explain(
        `The module in ${app.folder === "." ? "the app's folder" : app.folder}, because ${why}${also}.`,
      );
    return app;
  }
  return undefined;
}

/** Of the archives that a build leaves, the largest is the one that holds its dependencies. */
export function runLargest(folder: string, kind = "jar"): string {
  return `${java} -jar "$(ls -S ${quoteForShell(folder)}/*.${kind} | head -n 1)"`;
}

/** A shell command that sets a variable to the JDBC form of a Postgres DATABASE_URL, unless it has a value. */
function exportJdbcUrl(name: string): string {
  const rewrite = String.raw`s#^postgres(ql)?://([^:@]*):([^@]*)@([^?]*)\??(.*)#jdbc:postgresql://\4?user=\2\&password=\3\&\5#p`;
  return `{ url=$(printf %s "$DATABASE_URL" | sed -nE '${rewrite}'); [ -z "$url" ] || export ${name}="\${${name}:-\${url%&}}"; }`;
}

/** The port, the proxy and the database, in variables, so that they also reach an app that a Procfile starts. */
export async function serverSettings(
  project: Project,
  module: string,
  buildFiles: string,
): Promise<Pick<Description, "environment" | "beforeStart">> {
  const { findings } = project;
  const names = ["properties", "yml", "yaml", "conf"].map((kind) => `src/main/resources/application.${kind}`);
  const settings = await project.readAll(names.map((name) => path.join(module, name)));
  const isSpring = /spring-boot|springframework\.boot|spring\.boot/.test(buildFiles);
  const isQuarkus = !isSpring && buildFiles.includes("io.quarkus");
  const port = isSpring
    ? "SERVER_PORT"
    : isQuarkus
      ? "QUARKUS_HTTP_PORT"
      : buildFiles.includes("io.micronaut") && "MICRONAUT_SERVER_PORT";
  const jdbc = settings.includes("JDBC_DATABASE_URL")
    ? "JDBC_DATABASE_URL"
    : isSpring && buildFiles.includes("postgresql") && "SPRING_DATASOURCE_URL";
  if (jdbc)
    findings.explain(
      `${jdbc} is made from DATABASE_URL at each start, if that is set and names a Postgres database.`,
    );
  if (/\bktor\b/.test(buildFiles) && !/forwarded.?header/i.test(buildFiles))
    findings.warn(
      "Ktor sees the visitor's scheme and address only with its XForwardedHeaders plugin. Install that if the app needs them.",
    );
  // A variable would override what the app has chosen in its own settings.
  const isUnset = !/forward-?headers-?strategy|proxy-address-forwarding/i.test(settings);
  return {
    environment: {
      ...(isUnset && isSpring && { SERVER_FORWARD_HEADERS_STRATEGY: "native" }),
      ...(isUnset &&
        isQuarkus && {
          QUARKUS_HTTP_PROXY_PROXY_ADDRESS_FORWARDING: "true",
        }),
    },
    beforeStart:
      [port && `export ${port}="$PORT"`, jdbc && exportJdbcUrl(jdbc)].filter(Boolean).join(" && ") ||
      undefined,
  };
}

export function warnOfDevelopmentServer({ findings }: Project, start: string | null): void {
  const [goal] = /spring-boot:run|bootRun|quarkus:dev|quarkusDev|mn:run|jetty:run/.exec(start ?? "") ?? [];
  if (goal)
    findings.warn(
      `The start command runs a development server (${goal}). Remove it, and Keelson runs the built app.`,
    );
}
