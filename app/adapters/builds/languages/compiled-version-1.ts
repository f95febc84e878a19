// Go, Rust and Java as recipe version 1 builds them. Apps depend on these commands, so only the notes may change.
import path from "node:path";
import type { ImageSetting } from "~/base/settings/images";
import { quoteForShell } from "../commands";
import { unknownStart, type Description } from "../framework";
import type { ImageSteps } from "../plan";
import { valueAt, type Project } from "../project";
import { pinnedVersion } from "../versions";
import { binaryImage } from "./compiled";

async function noteVersion(
  project: Project,
  language: string,
  version: string,
  ...names: string[]
): Promise<void> {
  const pinned = await pinnedVersion(project, ...names);
  const asked = pinned && /\d[\d.]*/.exec(pinned.range)?.[0];
  project.findings.explain(version === "1" ? `The newest ${language}.` : `${language} ${version}.`);
  if (pinned && asked && (version === "1" || !`${asked}.`.startsWith(`${version}.`)))
    project.findings.corrects(`${pinned.source} asks for ${language} ${pinned.range}, which is not used.`);
}

export async function firstGo(project: Project, programs: string[]): Promise<Description> {
  const module = (await project.read("go.mod")) ?? "";
  const version = (/^toolchain go(1\.\d+)/m.exec(module) ?? /^go (1\.\d+)/m.exec(module))?.[1] ?? "1";
  await noteVersion(project, "Go", version, "go", "golang");
  const isServer = (one: string): boolean => ["server", "web", "api", "app"].includes(path.basename(one));
  const main = programs.length === 1 ? programs[0] : programs.find(isServer);
  const needsSource = /=> *\.{1,2}\//.test(module) || (await project.has("go.work"));
  const files = needsSource ? null : await project.present(["go.mod", "go.sum"]);
  return {
    image: { base: { setting: "KEELSON_GO_IMAGE", version }, runner: binaryImage, cache: ".cache" },
    tools: ["go"],
    install: (await project.has("vendor/modules.txt")) ? null : { command: "go mod download", files },
    build: main ? `go build -o bin/server ${quoteForShell(main)}` : "go build -o bin/ ./...",
    programFolders: ["bin"],
    environment: { GOFLAGS: "-modcacherw" },
    serve: main ? { command: "bin/server" } : unknownStart("This module has no single program."),
  };
}

export async function firstRust(project: Project): Promise<Description> {
  const toolchain = await project.readAll(["rust-toolchain.toml", "rust-toolchain"]);
  const version = /^(?:channel ?= ?["'])?(1\.\d+(?:\.\d+)?)/m.exec(toolchain)?.[1] ?? "1";
  await noteVersion(project, "Rust", version, "rust");
  const manifest = await project.parse("Cargo.toml", "TOML");
  const declared = valueAt(manifest, "bin");
  const named = Array.isArray(declared) ? declared.map((program) => valueAt(program, "name")) : [];
  const inBin = (await project.list("src/bin", "files")).map((file) => path.basename(file, ".rs"));
  const program =
    valueAt(manifest, "package", "default-run") ??
    (named.length === 1 ? named[0] : undefined) ??
    ((await project.has("src/main.rs")) ? valueAt(manifest, "package", "name") : undefined) ??
    (inBin.length === 1 ? inBin[0] : undefined);
  return {
    image: { base: { setting: "KEELSON_RUST_IMAGE", version }, runner: binaryImage, cache: ".cache" },
    tools: ["cargo"],
    install: null,
    build: [
      "find . -name '*.rs' -exec touch {} +",
      `cargo build --release${(await project.has("Cargo.lock")) ? " --locked" : ""}`,
      "mkdir -p bin",
      `find "$CARGO_TARGET_DIR/release" -maxdepth 1 -type f -perm -u+x -exec cp {} bin/ ';'`,
    ].join(" && "),
    programFolders: ["bin"],
    environment: {
      CARGO_HOME: "{home}/.cache/cargo",
      CARGO_TARGET_DIR: "{home}/.cache/target",
      ROCKET_ADDRESS: "{host}",
    },
    beforeStart: /^rocket\b/m.test(await project.readAll(["Cargo.toml"]))
      ? 'export ROCKET_PORT="$PORT"'
      : undefined,
    serve:
      program && typeof program === "string"
        ? { command: quoteForShell(`bin/${program}`) }
        : unknownStart("Cargo.toml does not say which program to run."),
  };
}

const javaVersions = [
  /^(?:java\.runtime\.version ?= ?|[a-z]+-)?(?:1\.)?(\d{1,3})(?:\.[\d.]+)?$/m,
  /<(?:java\.version|maven\.compiler\.(?:release|target|source)|release)>\s?(?:1\.)?(\d+)/,
  /(?:JavaLanguageVersion\.of|jvmToolchain)\((\d+)/,
  /(?:source|target)Compatibility ?=? ?(?:JavaVersion\.VERSION_|["'])?(?:1[._])?(\d+)/,
];

async function javaImage(project: Project, builder: ImageSetting, buildFile: string): Promise<ImageSteps> {
  const text = `${await project.readAll([".java-version", "system.properties"])}\n${buildFile}`;
  const asked = javaVersions.map((pattern) => pattern.exec(text)?.[1]).find(Boolean);
  const version = String(Math.max(8, Number(asked ?? 21)));
  await noteVersion(project, "Java", version, "java");
  if (/org\.springframework\.boot|io\.quarkus/.test(buildFile))
    project.findings.corrects(
      "Unless the app turns on forwarded headers itself, it does not see the visitor's scheme and address.",
    );
  return {
    base: { setting: builder, version },
    runner: { setting: "KEELSON_JAVA_IMAGE", version },
    cache: ".cache",
  };
}

function runJar(buildFile: string, output: string, jars: string): string {
  const java = "java -XX:MaxRAMPercentage=75";
  if (buildFile.includes("io.quarkus"))
    return `${java} -Dquarkus.http.port="$PORT" -jar ${output}/quarkus-app/quarkus-run.jar`;
  const port = buildFile.includes("io.micronaut") ? "micronaut.server.port" : "server.port";
  return `${java} -D${port}="$PORT" -jar "$(ls -S ${jars}/*.jar | head -n 1)"`;
}

export async function firstMaven(project: Project): Promise<Description> {
  const pom = await project.readAll(["pom.xml"]);
  return {
    image: await javaImage(project, "KEELSON_MAVEN_IMAGE", pom),
    tools: ["mvn", "java"],
    install: null,
    build: 'mvn --batch-mode -Dmaven.repo.local="$HOME/.cache/maven" -DskipTests package',
    environment: {},
    serve: /<packaging>(pom|war)</.test(pom)
      ? unknownStart("pom.xml does not build one jar.")
      : { command: runJar(pom, "target", "target") },
  };
}

export async function firstGradle(project: Project): Promise<Description> {
  const inApp = await project.readAll(["app/build.gradle", "app/build.gradle.kts"]);
  const script = inApp || (await project.readAll(["build.gradle", "build.gradle.kts"]));
  const output = path.join(inApp ? "app" : ".", "build");
  const isDistribution =
    /^[ \t]{0,40}(application\b|id[ (]+["']application|apply plugin: ["']application)/m.test(script) &&
    !/org\.springframework\.boot|io\.quarkus/.test(script);
  const hasWrapper = await project.has("gradle/wrapper/gradle-wrapper.jar");
  const program = hasWrapper
    ? "java -cp gradle/wrapper/gradle-wrapper.jar org.gradle.wrapper.GradleWrapperMain"
    : "gradle";
  const command = isDistribution
    ? `"$(find ${output}/install/*/bin -type f ! -name '*.bat' | head -n 1)"`
    : runJar(script, output, `${output}/libs`);
  return {
    image: await javaImage(project, "KEELSON_GRADLE_IMAGE", script),
    tools: hasWrapper ? ["java"] : ["gradle", "java"],
    install: null,
    build: `${program} --no-daemon ${isDistribution ? "installDist" : "assemble"}`,
    environment: { GRADLE_USER_HOME: "{home}/.cache/gradle" },
    serve: script ? { command } : unknownStart("This Gradle build has no project in its root or in app/."),
  };
}
