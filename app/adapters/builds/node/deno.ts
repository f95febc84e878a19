import { quoteForShell } from "../commands";
import { unknownStart, type Description, type Framework } from "../framework";
import { valueAt, type Project } from "../project";
import { lockfiles, requestedTool, versionOfTool } from "./package-managers";
import { installTool } from "./steps";
import { defaultNodeImage } from "./version";

const configFiles = ["deno.json", "deno.jsonc"];
const entryFiles = [
  "main.ts",
  "main.tsx",
  "main.js",
  "server.ts",
  "mod.ts",
  "index.ts",
  "app.ts",
  "src/main.ts",
  "src/server.ts",
];

async function serveOf(
  project: Project,
  start: string | undefined,
  entry: string | undefined,
  isBuilt: boolean,
): Promise<Description["serve"]> {
  // Deno.serve listens on 8000 and does not read PORT.
  const usualPort = 8000;
  const isDevelopment = /--watch|\bdev\.tsx?\b|\btask dev\b/.test(start ?? "");
  if (start && !isDevelopment) return { command: "deno task start", usualPort };
  if (start)
    project.findings.ignore(`The start task is not used, because it runs a development server (${start}).`);
  if (entry) {
    const isHandler = /^export default (\{|app\b)/m.test(await project.readLarge(entry, 200_000));
    const program = isHandler ? 'serve --host "$HOST" --port "$PORT"' : "run";
    return { command: `deno ${program} --allow-all ${quoteForShell(entry)}`, usualPort };
  }
  if (isBuilt) return { folders: ["_site", "dist"], singlePage: "unless-404" };
  return unknownStart("Nothing says how this Deno app starts.", "Add a start task, name its file main.ts");
}

/** Deno's makers publish it on npm, so it runs on the Node image, which also serves packages that call `node`. */
export const deno: Framework = {
  id: "deno",
  name: "Deno",
  language: "JavaScript",
  since: 2,
  async matches(project) {
    // Node projects may have either file too: a library for both runtimes has the first, and Netlify writes the second.
    const isNode =
      project.manifest &&
      ((await project.present(lockfiles)).length > 0 || !(await project.has("deno.lock")));
    return !isNode && project.showsFile(...configFiles, ...(project.manifest ? [] : ["deno.lock"]));
  },
  async describe(project) {
    const [file] = await project.present(configFiles);
    const config = file && (await project.parse(file, "JSON5"));
    const task = (name: string): string | undefined => {
      const given = valueAt(config, "tasks", name);
      const command = valueAt(given, "command") ?? given;
      return typeof command === "string" ? command : project.script(name);
    };
    // Beside an index.html, main.ts is the page's own script.
    const [entry] =
      task("build") && (await project.has("index.html")) ? [] : await project.present(entryFiles);
    const version = versionOfTool(project, "deno", "2", await requestedTool(project, "deno"));
    const needsSource =
      valueAt(config, "workspace") !== undefined || valueAt(config, "importMap") !== undefined;
    const files = await project.present([...configFiles, "deno.lock", "package.json", ".npmrc"]);
    return {
      image: { base: defaultNodeImage, setup: [installTool("deno", `deno@${version}`)] },
      tools: ["deno"],
      install: { command: "deno install", files: needsSource ? null : files },
      // The entry file may import by address what no configuration lists.
      build: task("build")
        ? "deno task build"
        : entry
          ? `deno install --entrypoint ${quoteForShell(entry)}`
          : null,
      // Deno runs its dependencies from its cache, so that belongs in the image.
      environment: { DENO_DIR: "{home}/deno", DENO_NO_UPDATE_CHECK: "1" },
      serve: await serveOf(project, task("start"), entry, task("build") !== undefined),
    };
  },
};
