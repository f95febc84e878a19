import { quoteForShell } from "../commands";
import type { Framework } from "../framework";
import { withNodeAssets } from "../node/assets";
import type { Project } from "../project";
import { warnOfDevelopmentServer } from "./interpreted";
import { gemsOf, rubySteps } from "./ruby";

const configurations = ["_config.yml", "_config.yaml", "_config.toml"];
const maxPlugins = 50;
/** With these, which GitHub Pages turns on, plain Markdown files make a site. */
const forPlainMarkdown = ["optional-front-matter", "readme-index", "default-layout", "relative-links"];

/** Read by its lines, because Jekyll accepts files that a strict parser refuses, such as those with a key twice. */
function settingIn(configuration: string, name: string): string | undefined {
  return new RegExp(`^${name} {0,40}[:=] {0,40}["']?([\\w./@-]+)`, "m").exec(configuration)?.[1];
}

/** The gems that a site without a Gemfile needs. */
async function impliedGems(project: Project, configuration: string): Promise<string[]> {
  const [, list = ""] = configuration.replace(/#.*/g, "").split(/^(?:plugins|gems) {0,40}[:=]/m);
  const plugins = list.split(/\n(?=\w)/)[0]?.match(/\w[\w-]*/g) ?? [];
  const [index] = await project.present(["index.md", "index.markdown", "index.html"]);
  const isPlain = !index || (index !== "index.html" && !(await project.beginningOf(index)).startsWith("---"));
  const theme = settingIn(configuration, "theme");
  const gems = [
    "jekyll",
    ...(theme && theme !== "null" ? [theme] : []),
    ...(settingIn(configuration, "remote_theme") ? ["jekyll-remote-theme"] : []),
    ...plugins.slice(0, maxPlugins),
    ...(isPlain ? forPlainMarkdown.map((name) => `jekyll-${name}`) : []),
  ];
  return [...new Set(gems)];
}

export const jekyll: Framework = {
  id: "jekyll",
  name: "Jekyll",
  language: "Ruby",
  since: 2,
  uses: ["JavaScript"],
  async matches(project) {
    const [file] = await project.present(configurations);
    if (
      !file ||
      project.dependsOn("hexo", "@11ty/eleventy") ||
      ((await project.has(".nojekyll")) && !(await project.has("Gemfile")))
    )
      return false;
    const gems = await gemsOf(project);
    const gem = ["jekyll", "github-pages"].find((name) => gems.has(name));
    if (gem) return `there is ${project.nameOf(file)}, and the Gemfile has ${gem}`;
    if (
      project.script("build") &&
      !project.script("build")?.includes("jekyll") &&
      project.dependsOn("next", "astro", "gatsby", "nuxt", "vite")
    )
      return false;
    // Many a program has a _config.yml only to give its README a theme on GitHub Pages.
    const folder = (await project.list(".", "folders")).find((name) =>
      /^_(posts|layouts|includes)$/.test(name),
    );
    const [page] = await project.present(["index.md", "index.markdown"]);
    const sign = folder ?? page;
    return sign && `there are ${project.nameOf(file)} and ${sign}`;
  },
  async describe(project, own) {
    const { findings } = project;
    const configuration = await project.readAll(configurations);
    warnOfDevelopmentServer(project, own, /\bjekyll s(erver?)?\b/);
    const steps = await rubySteps(project, {
      // Jekyll would publish a folder that is not hidden.
      folder: ".gems",
      // GitHub Pages uses 3.3, and Jekyll before 4.4 needs libraries that 3.4 no longer has.
      lines: ["3.3", "3.4", "4.0", "3.2", "3.1"],
      environment: { JEKYLL_ENV: "production" },
    });
    const gems = await gemsOf(project);
    if (!(await project.has("Gemfile"))) {
      const implied = await impliedGems(project, configuration);
      findings.explain(`The latest ${implied.join(", ")}, because there is no Gemfile.`);
      const lines = implied.map((name) => quoteForShell(`gem "${name}", group: :jekyll_plugins`));
      const write = `bundle init && printf '%s\\n' ${lines.join(" ")} >> Gemfile`;
      steps.install = { command: `${write} && bundle install`, files: [] };
    }
    if (gems.has("jekyll-github-metadata") && !settingIn(configuration, "repository"))
      findings.warn(
        'A theme that uses site.github fails to build without "repository: OWNER/NAME" in _config.yml.',
      );
    const base = settingIn(configuration, "baseurl");
    if (base)
      findings.ignore(`The baseurl ${base} is not used, because the site is at the top of its address.`);
    const app = {
      ...steps,
      build: `bundle exec jekyll build --destination _site${base ? ' --baseurl ""' : ""}`,
      serve: { folders: ["_site"], singlePage: false },
    };
    // The gem of GitHub Pages brings ExecJS, which it needs only for CoffeeScript.
    return withNodeAssets(project, app, { runsNode: gems.has("execjs") && !gems.has("github-pages") });
  },
};
