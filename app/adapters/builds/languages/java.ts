import path from "node:path";
import type { ImageSetting } from "~/base/settings/images";
import { unknownStart, type Framework } from "../framework";
import type { ImageSteps } from "../plan";
import type { Project } from "../project";

const gradleFiles = ["build.gradle", "build.gradle.kts"];

const versionPatterns = [
  /^(?:java\.runtime\.version ?= ?|[a-z]+-)?(?:1\.)?(\d{1,3})(?:\.[\d.]+)?$/m,
  /<(?:java\.version|maven\.compiler\.(?:release|target|source)|release)>\s?(?:1\.)?(\d+)/,
  /(?:JavaLanguageVersion\.of|jvmToolchain)\((\d+)/,
  /(?:source|target)Compatibility ?=? ?(?:JavaVersion\.VERSION_|["'])?(?:1[._])?(\d+)/,
];

/** Maven and Gradle download into the build cache, since neither can fetch all dependencies without the source. */
async function javaImage(project: Project, builder: ImageSetting, buildFile: string): Promise<ImageSteps> {
  const text = `${await project.readAll([".java-version", "system.properties"])}\n${buildFile}`;
  const asked = versionPatterns.map((pattern) => pattern.exec(text)?.[1]).find(Boolean);
  const version = String(Math.max(8, Number(asked ?? 21)));
  return {
    base: { setting: builder, version },
    runner: { setting: "KEELSON_JAVA_IMAGE", version },
    cache: ".cache",
  };
}

/** Of the jars that a build leaves, the largest is the one that holds its dependencies. */
function runJar(buildFile: string, output: string, jars: string): string {
  const java = "java -XX:MaxRAMPercentage=75";
  if (buildFile.includes("io.quarkus"))
    return `${java} -Dquarkus.http.port="$PORT" -jar ${output}/quarkus-app/quarkus-run.jar`;
  const port = buildFile.includes("io.micronaut") ? "micronaut.server.port" : "server.port";
  return `${java} -D${port}="$PORT" -jar "$(ls -S ${jars}/*.jar | head -n 1)"`;
}

export const maven: Framework = {
  id: "maven",
  name: "Maven",
  language: "Java",
  matches: (project) => project.has("pom.xml"),
  async describe(project) {
    const pom = await project.readAll(["pom.xml"]);
    const packaging = /<packaging>(pom|war)</.exec(pom)?.[1];
    return {
      image: await javaImage(project, "KEELSON_MAVEN_IMAGE", pom),
      tools: ["mvn", "java"],
      install: null,
      build: 'mvn --batch-mode -Dmaven.repo.local="$HOME/.cache/maven" -DskipTests package',
      environment: {},
      serve: packaging
        ? unknownStart(`The packaging in pom.xml is ${packaging}, so Keelson cannot tell which jar to run.`)
        : { command: runJar(pom, "target", "target") },
    };
  },
};

export const gradle: Framework = {
  id: "gradle",
  name: "Gradle",
  language: "Java",
  matches: async (project) =>
    (await project.present([...gradleFiles, "settings.gradle", "settings.gradle.kts"])).length > 0,
  async describe(project) {
    // `gradle init` puts the program in app/.
    const inApp = await project.readAll(gradleFiles.map((file) => `app/${file}`));
    const script = inApp || (await project.readAll(gradleFiles));
    const output = path.join(inApp ? "app" : ".", "build");
    const isDistribution =
      /^[ \t]{0,40}(application\b|id[ (]+["']application|apply plugin: ["']application)/m.test(script) &&
      !/org\.springframework\.boot|io\.quarkus/.test(script);
    const hasWrapper = await project.has("gradle/wrapper/gradle-wrapper.jar");
    // Does what gradlew does, but also works when that script was committed on Windows.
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
  },
};
