import path from "node:path";
import { failure } from "~/base/errors";
import { quoteForShell } from "../commands";
import { unknownStart, type Framework } from "../framework";
import { binaryImage, wordsOf } from "./compiled";

const scripts = ["start.sh", "run.sh", "serve.sh"];
const manifests = [
  "package.json",
  "requirements.txt",
  "pyproject.toml",
  "go.mod",
  "Cargo.toml",
  "pom.xml",
  "build.gradle",
  "build.gradle.kts",
  "Gemfile",
  "composer.json",
  "mix.exs",
];

/** The shells that Debian has, and the package of each that its images lack. */
const shells = new Map([
  ["sh", ""],
  ["dash", ""],
  ["bash", ""],
  ["zsh", "zsh"],
  ["ksh", "ksh"],
  ["mksh", "mksh"],
  ["fish", "fish"],
]);

export const shell: Framework = {
  id: "shell",
  name: "Shell script",
  language: "Shell",
  since: 2,
  async matches(project) {
    const evidence = await project.showsFile(...scripts);
    if (!evidence) return undefined;
    // Beside such files, the script only starts what is written in another language.
    const folders = [".", ...(await project.list(".", "folders")).slice(0, 60)];
    const others = await project.present(
      folders.flatMap((folder) => manifests.map((name) => `${folder}/${name}`)),
    );
    return others.length === 0 && evidence;
  },
  async describe(project) {
    const [script] = await project.present(scripts);
    const firstLine = /^#!(.*)/.exec(script ? await project.beginningOf(script) : "")?.[1];
    const [program = "sh", ...options] = wordsOf(firstLine ?? null).filter(
      (word) => !/(^|\/)env$|^-S$/.test(word),
    );
    const name = path.basename(program);
    const needed = shells.get(name);
    if (needed === undefined)
      throw failure(
        `The first line of ${script} asks for ${name.slice(0, 60)}, which is not a shell that Keelson has. Choose that language's framework, or add a Dockerfile.`,
      );
    if (script) {
      project.findings.explain(
        firstLine
          ? `${name}, because the first line of ${script} names it.`
          : `sh, because ${script} has no #! line.`,
      );
      project.findings.explain(
        `${script} has only Debian's basic programs and curl. Add any others that it runs to the system packages.`,
      );
    }
    return {
      image: { base: binaryImage, packages: { run: needed ? [needed] : [] } },
      tools: [name],
      install: null,
      // A script that was committed on Windows has carriage returns, which a shell takes for part of each command.
      build: script ? String.raw`sed -i 's/\r$//' ${script}` : null,
      environment: {},
      serve: script
        ? { command: [name, ...options, script].map(quoteForShell).join(" ") }
        : unknownStart(`This app has none of ${scripts.join(", ")}.`),
    };
  },
};
