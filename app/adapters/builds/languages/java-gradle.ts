import path from "node:path";
import { failure } from "~/base/errors";
import { inFolder, inTurn, quoteForShell } from "../commands";
import { unknownStart, type Description, type Framework, type OwnCommands } from "../framework";
import type { Project } from "../project";
import { pinnedVersion, versionIn, type VersionRequest } from "../versions";
import { captures, folderFrom, maxMembers, needsTools } from "./compiled";
import { firstGradle } from "./compiled-version-1";
import {
  appAmong,
  java,
  javaImage,
  mainClassesIn,
  runLargest,
  serverSettings,
  usualPort,
  warnOfDevelopmentServer,
} from "./java";

const buildFiles = ["build.gradle", "build.gradle.kts"];
const settingsFiles = ["settings.gradle", "settings.gradle.kts"];

interface Subproject {
  name: string;
  /** From the app's folder. */
  folder: string;
  /** What its tasks' names start with, such as ":services:api:". */
  prefix: string;
  script: string;
}

async function scriptIn(project: Project, folder: string, files: string[]): Promise<string> {
  const lines = (await project.readAll(files.map((file) => path.join(folder, file)))).split("\n");
  return lines.filter((line) => !/^\s*(\/\/|\/?\*)|\bapply[ (]false/.test(line)).join("\n");
}

/** The nearest folder whose settings include the app's folder, and its projects there. */
async function buildOf(project: Project): Promise<{ top: string; projects: Subproject[] }> {
  for (const top of project.upwards) {
    const settings = await scriptIn(project, top, settingsFiles);
    const included = captures(settings, /\binclude[ (]([\s"',:\w.-]{1,5000})/g).flatMap((list) =>
      captures(list, /["']:?([\w:.-]+)["']/g),
    );
    // Settings that compute their list cannot be read, but `gradle init` puts the program in app/.
    if (included.length === 0 && (await scriptIn(project, path.join(top, "app"), buildFiles)))
      included.push("app");
    const projects: Subproject[] = [];
    for (const name of ["", ...new Set(included)].slice(0, maxMembers)) {
      const folder =
        path.relative(project.folder, path.resolve(project.folder, top, `./${name.replaceAll(":", "/")}`)) ||
        ".";
      if (!folder.startsWith(".."))
        projects.push({
          name: path.basename(folder),
          folder,
          prefix: name ? `:${name}:` : ":",
          script: await scriptIn(project, folder, buildFiles),
        });
    }
    if (
      (await project.present(settingsFiles.map((file) => path.join(top, file)))).length > 0 &&
      projects.some(({ folder }) => folder === ".")
    )
      return { top, projects };
  }
  return {
    top: ".",
    projects: [{ name: ".", folder: ".", prefix: ":", script: await scriptIn(project, ".", buildFiles) }],
  };
}

/** Whether a script applies a plugin, by its id or by its name in a version catalog. */
function applies(script: string, plugin: RegExp): boolean {
  const applied = captures(
    script,
    /(?:\bid[ (]{1,3}["']|\bplugin ?[:=] ?["']|\balias\(\w{1,40}\.plugins\.)([\w.-]{1,200})/g,
  );
  return applied.some((name) => plugin.test(name));
}

function kindOf({ script }: Subproject): "spring" | "quarkus" | "application" | "shadow" | undefined {
  if (applies(script, /spring(framework)?\.?boot$/i)) return "spring";
  if (applies(script, /quarkus$/)) return "quarkus";
  if (
    /^[ \t]{0,40}(plugins ?\{ ?)?application\b/m.test(script) ||
    applies(
      script,
      /^application$|application-conventions$|ktor(\.plugin)?$|micronaut\.(minimal\.)?application$/,
    )
  )
    return "application";
  return applies(script, /shadow$/) ? "shadow" : undefined;
}

async function appProject(
  project: Project,
  projects: Subproject[],
  own: OwnCommands,
): Promise<Subproject | undefined> {
  if (projects.length === 1) return projects[0]?.script ? projects[0] : undefined;
  return appAmong(project, projects, [
    [
      "the start command names it",
      ({ folder }) => folder !== "." && (own.start?.includes(`${folder}/build/`) ?? false),
    ],
    ["it is packaged to run", (one) => kindOf(one) !== undefined],
  ]);
}

/** Gradle has no task of its own that gathers the dependencies of a plain jar. */
const gatherLibraries =
  "allprojects { p -> p.tasks.register('gatherLibraries', Copy) { from p.configurations.runtimeClasspath; into 'build/dependency' } }";

async function startOf(
  project: Project,
  app: Subproject,
  own: OwnCommands,
): Promise<{ serve: Description["serve"]; tasks: string[] }> {
  const output = path.join(app.folder, "build");
  const running = (command: string, ...tasks: string[]) => ({ serve: { command, usualPort }, tasks });
  const isWar = /^[ \t]{0,40}war$/m.test(app.script) || applies(app.script, /^war$/);
  const kind = kindOf(app);
  if (kind === "spring") return running(runLargest(`${output}/libs`, isWar ? "war" : "jar"), "assemble");
  if (kind === "quarkus")
    return running(`${java} -jar ${quoteForShell(`${output}/quarkus-app/quarkus-run.jar`)}`, "assemble");
  if (kind === "application")
    return running(
      `"$(find ${quoteForShell(output)}/install/*/bin -type f ! -name '*.bat' | head -n 1)"`,
      "installDist",
    );
  if (kind === "shadow") return running(runLargest(`${output}/libs`), "shadowJar");
  if (isWar)
    return {
      serve: unknownStart(
        "Gradle builds a war that needs a servlet container such as Tomcat, and Keelson supplies none.",
        "Add a Dockerfile",
      ),
      tasks: ["assemble"],
    };
  const [main, other] = await mainClassesIn(project, app.folder);
  if (main && !other) {
    project.findings.explain(`The class ${main}, because it has the only main method.`);
    return running(
      `${java} -cp ${quoteForShell(`${output}/libs/*:${output}/dependency/*`)} ${quoteForShell(main)}`,
      "assemble",
      "gatherLibraries",
    );
  }
  if (!own.start)
    project.findings.warn(
      "Keelson found no single main class, so it runs the largest jar. If that fails, apply the application plugin and set its mainClass.",
    );
  return running(runLargest(`${output}/libs`), "assemble");
}

/** Each Gradle runs on only some releases of Java. */
function javaRequests(
  scripts: string,
  wrapper: string,
): [VersionRequest | undefined, VersionRequest | undefined] {
  const toolchain = /(?:JavaLanguageVersion\.of|jvmToolchain)\((\d+)/.exec(scripts)?.[1];
  const target =
    /(?:(?:source|target)Compatibility|jvmTarget) ?=? ?(?:JavaVersion\.(?:VERSION_|toVersion\(["']?)|JvmTarget\.JVM_|["'])?(?:1[._])?(\d+)/.exec(
      scripts,
    )?.[1];
  const [, major, minor] = /^distributionUrl.{0,300}gradle-(\d+)\.(\d+)/m.exec(wrapper) ?? [];
  const gradle = Number(major) * 100 + Number(minor);
  const suited = gradle < 500 ? "8" : gradle < 703 ? "11" : gradle < 805 ? "17" : undefined;
  const source = `the wrapper's Gradle ${major}.${minor}`;
  if (!toolchain && gradle >= 900 && Number(target) < 17) return [versionIn(source, "17"), undefined];
  return [versionIn("the build script", toolchain ?? target), versionIn(source, suited)];
}

async function describe(project: Project, own: OwnCommands): Promise<Description> {
  const { findings } = project;
  const { top, projects } = await buildOf(project);
  const app = await appProject(project, projects, own);
  if (!app || !kindOf(app)) {
    if (projects.some(({ script }) => applies(script, /android\.?application$/i)))
      throw failure(
        "This is an Android app, which is not a server. If the repository has a server too, set the root folder to it.",
      );
  }
  const names =
    projects
      .slice(1, 13)
      .map(({ folder }) => folder)
      .join(", ") || "none";
  const { serve, tasks } = app
    ? await startOf(project, app, own)
    : {
        serve: unknownStart(
          `Keelson cannot tell which of Gradle's projects (${names}) is the app.`,
          "Set the root folder to that project",
        ),
        tasks: ["assemble"],
      };
  const scripts = `${app?.script ?? ""}\n${await scriptIn(project, top, buildFiles)}`;
  const hasStage =
    own.start !== null && /\b(task[ (]|register(<\w+>)?[ (]|create\(|val )["']?stage\b/.test(scripts);
  if (hasStage)
    findings.explain(
      "Gradle's stage task, because the build script has one and the app has its own start command.",
    );
  // A start command of the user's own may name any of the archives.
  const wanted = new Set([
    ...tasks,
    ...(own.start?.includes("build/libs") ? ["assemble"] : []),
    ...(own.start?.includes("-all.jar") ? ["shadowJar"] : []),
  ]);
  const named = hasStage
    ? ["stage"]
    : [...wanted].map((task) => `${app && app.prefix !== ":" ? app.prefix : ""}${task}`);
  const gathers = !hasStage && wanted.has("gatherLibraries");

  const hasWrapper = await project.has(path.join(top, "gradle/wrapper/gradle-wrapper.jar"));
  const wrapper = await project.readAll([path.join(top, "gradle/wrapper/gradle-wrapper.properties")]);
  const pinned = await pinnedVersion(project, "gradle");
  if (hasWrapper) findings.explain("Gradle's wrapper, because there is gradle-wrapper.jar.");
  else if (wrapper || pinned)
    findings.warn(
      "The image's own Gradle is used, because gradle/wrapper/gradle-wrapper.jar is not in the repository. Commit it to pin the version.",
    );
  // Does what gradlew does, but also works when that script was committed on Windows.
  const program = hasWrapper
    ? "java -cp gradle/wrapper/gradle-wrapper.jar org.gradle.wrapper.GradleWrapperMain"
    : "gradle";
  const command = inTurn(
    gathers && `echo "${gatherLibraries}" > .libraries.gradle`,
    `${program} --no-daemon --build-cache ${gathers ? "--init-script .libraries.gradle " : ""}${named.join(" ")}`,
  );
  const image = await javaImage(
    project,
    "KEELSON_GRADLE_IMAGE",
    ...javaRequests(scripts, hasWrapper ? wrapper : ""),
  );
  warnOfDevelopmentServer(project, own.start);
  const catalog = await project.readAll([path.join(top, "gradle/libs.versions.toml")]);
  const { environment, beforeStart } = await serverSettings(
    project,
    app?.folder ?? ".",
    `${scripts}\n${catalog}`,
  );
  const appFolder = folderFrom(project, top);
  return {
    image: { ...image, ...(needsTools(project, own, "gradle", "gradlew") && { runner: undefined }) },
    tools: hasWrapper ? ["java"] : ["gradle", "java"],
    ...(appFolder && { appFolder }),
    install: null,
    build: command && inFolder(top, command),
    environment: { ...environment, GRADLE_USER_HOME: "{home}/.cache/gradle" },
    beforeStart,
    serve,
  };
}

export const gradle: Framework = {
  id: "gradle",
  name: "Gradle",
  language: "Java",
  matches: (project) => project.showsFile(...buildFiles, ...settingsFiles),
  describe: (project, own) => (project.findings.isLatest ? describe(project, own) : firstGradle(project)),
};
