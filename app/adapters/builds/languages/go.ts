import path from "node:path";
import { failure } from "~/base/errors";
import { quoteForShell } from "../commands";
import { unknownStart, type Framework } from "../framework";
import type { Project } from "../project";

const serverNames = ["server", "web", "api", "app"];

async function isProgram(project: Project, folder: string): Promise<boolean> {
  for (const file of await project.list(folder, "files")) {
    if (!/(?<!_test)\.go$/.test(file)) continue;
    // Generated code can be too large to search, and is not where `main` is.
    const text = (await project.read(file).catch(() => "")) ?? "";
    if (/^package main\b/m.test(text) && !/^\/\/go:build ignore/m.test(text)) return true;
  }
  return false;
}

async function programsOf(project: Project): Promise<string[]> {
  if (await isProgram(project, ".")) return ["."];
  const programs: string[] = [];
  for (const folder of [...(await project.list("cmd", "folders")), ...(await project.list(".", "folders"))]) {
    if (await isProgram(project, folder)) programs.push(`./${folder}`);
  }
  return programs;
}

export const go: Framework = {
  id: "go",
  name: "Go",
  language: "Go",
  // Hugo sites keep a go.mod for their themes.
  matches: async (project) =>
    (await project.has("go.mod")) && (!project.manifest || (await programsOf(project)).length > 0),
  async describe(project) {
    const module = await project.read("go.mod");
    if (module === undefined)
      throw failure('This app has no go.mod. Run "go mod init" and commit that file.');
    const version = (/^toolchain go(1\.\d+)/m.exec(module) ?? /^go (1\.\d+)/m.exec(module))?.[1] ?? "1";
    const programs = await programsOf(project);
    const main =
      programs.length === 1 ? programs[0] : programs.find((one) => serverNames.includes(path.basename(one)));
    const needsSource = /=> *\.{1,2}\//.test(module) || (await project.has("go.work"));
    const files = needsSource ? null : await project.present(["go.mod", "go.sum"]);
    const cause =
      programs.length > 0
        ? `This module has several programs (${programs.join(", ")}), which are built into bin/.`
        : "Keelson found no package main in the root of this module or in cmd/. Any others are built into bin/.";
    return {
      image: {
        base: { setting: "KEELSON_GO_IMAGE", version },
        runner: { setting: "KEELSON_BINARY_IMAGE" },
        cache: ".cache",
      },
      tools: ["go"],
      install: (await project.has("vendor/modules.txt")) ? null : { command: "go mod download", files },
      build: main ? `go build -o bin/server ${quoteForShell(main)}` : "go build -o bin/ ./...",
      programFolders: ["bin"],
      // Go's downloads are otherwise read-only, and could not be removed with the app.
      environment: { GOFLAGS: "-modcacherw" },
      serve: main ? { command: "bin/server" } : unknownStart(cause),
    };
  },
};
