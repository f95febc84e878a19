import path from "node:path";
import { inTurn, quoteForShell } from "../commands";
import { unknownStart, type Description, type Framework } from "../framework";
import type { Project } from "../project";
import { joinPackages, packagesFor, type LibraryRule } from "../system-packages";
import { binaryImage, captures, filesBelow, likelyServer, maxMembers } from "./compiled";

/** By the names that CMake and pkg-config know. A -dev package stands in where the library's own name has a version. */
const libraries: LibraryRule[] = [
  {
    dependencies: ["boost"],
    run: ["libboost-dev", "libboost-system-dev", "libboost-thread-dev", "libboost-program-options-dev"],
  },
  { dependencies: ["postgresql", "libpq"], run: ["libpq5"] },
  { dependencies: ["libpqxx"], run: ["libpqxx-dev"] },
  { dependencies: ["sqlite3"], run: ["libsqlite3-0"] },
  { dependencies: ["libmicrohttpd"], run: ["libmicrohttpd-dev"] },
  { dependencies: ["libevent"], run: ["libevent-dev"] },
  { dependencies: ["libuv"], run: ["libuv1-dev"] },
  { dependencies: ["fmt"], run: ["libfmt-dev"] },
  { dependencies: ["spdlog"], run: ["libspdlog-dev"] },
  { dependencies: ["asio"], build: ["libasio-dev"] },
  { dependencies: ["nlohmann_json"], build: ["nlohmann-json3-dev"] },
];

interface BuildSystem {
  id: string;
  name: string;
  file: string;
  /** Each has the name as its first group. */
  patterns: Record<"project" | "program" | "dependency", RegExp>;
  build: string[];
}

async function programsOf(
  project: Project,
  { file, patterns }: BuildSystem,
): Promise<{ programs: { name: string; folder: string }[]; text: string }> {
  const files = await filesBelow(
    project,
    ".",
    new RegExp(`(^|/)${file}$`),
    2,
    /^(\.|(tests?|examples?|bench\w*|third.?party|vendor|extern\w*|deps|subprojects|node_modules)$)/,
  );
  const programs: { name: string; folder: string }[] = [];
  let [text, projectName] = ["", ""];
  for (const one of files.slice(0, maxMembers)) {
    const code = (await project.readAll([one])).replace(/#.*/g, "");
    projectName = captures(code, patterns.project)[0] ?? projectName;
    const names = captures(code, patterns.program).map((name) =>
      name.replace(/^(\$\{(CMAKE_)?PROJECT_NAME\}|meson\.project_name)$/, projectName),
    );
    programs.push(...names.slice(0, maxMembers).map((name) => ({ name, folder: path.dirname(one) })));
    text += code;
  }
  return { programs, text };
}

async function describe(project: Project, system: BuildSystem): Promise<Description> {
  const { findings } = project;
  const { programs, text } = await programsOf(project, system);
  const candidates = programs.filter(
    ({ name }) => /^\w[\w.+-]*$/.test(name) && !/(^|[-_])tests?($|[-_])/i.test(name),
  );
  const main = likelyServer(candidates, captures(text, system.patterns.project)[0]);
  if (main)
    findings.explain(
      `The program ${main.name}, because ${candidates.length > 1 ? "it is named like a server or like the project" : "it is the only one"}.`,
    );
  for (const file of await project.present(["vcpkg.json", "conanfile.txt", "conanfile.py"]))
    findings.warn(
      `The libraries in ${file} are not installed. Add Debian's to the system packages, or add a Dockerfile.`,
    );
  const used = new Set(captures(text, system.patterns.dependency).map((name) => name.toLowerCase()));
  // The build script may choose any folder for its programs.
  const found = main && `"$(find . -type f -perm -u+x -name ${quoteForShell(main.name)} | head -n 1)"`;
  const isMoved = /RUNTIME_OUTPUT_DIRECTORY|EXECUTABLE_OUTPUT_PATH/.test(text);
  return {
    image: {
      base: { setting: "KEELSON_CPP_IMAGE" },
      runner: binaryImage,
      cache: ".cache",
      packages: joinPackages(
        { build: [system.id, "ccache"] },
        packagesFor(project, libraries, (name) => used.has(name)),
      ),
    },
    tools: [system.id],
    install: null,
    build: inTurn(...system.build),
    environment: { CCACHE_DIR: "{home}/.cache/ccache" },
    serve: main
      ? { command: isMoved && found ? found : quoteForShell(path.join("build", main.folder, main.name)) }
      : unknownStart(
          `Keelson cannot tell which program in ${system.file} (${
            programs
              .slice(0, 12)
              .map(({ name }) => name)
              .join(", ") || "none"
          }) is the app. All are built into build/.`,
        ),
  };
}

function frameworkFor(system: BuildSystem): Framework {
  return {
    id: system.id,
    name: system.name,
    language: "C and C++",
    since: 2,
    // A library has no program, and its repository may still hold a site.
    matches: async (project) =>
      (await project.has(system.file)) &&
      // With a page at the top it is compiled for the browser, and the result is committed.
      !(await project.has("index.html")) &&
      (await programsOf(project, system)).programs.length > 0 &&
      project.showsFile(system.file),
    describe: (project) => describe(project, system),
  };
}

export const cmake: Framework = frameworkFor({
  id: "cmake",
  name: "CMake",
  file: "CMakeLists.txt",
  patterns: {
    project: /\bproject ?\(\s{0,40}"?([\w.+-]{1,100})/gi,
    program: /\badd_executable ?\(\s{0,40}"?([\w.+${}-]{1,100})/gi,
    dependency:
      /\b(?:find_package ?\(|pkg_check_modules ?\(\w{1,100}(?: REQUIRED| IMPORTED_TARGET){0,2} )\s{0,40}(\w{1,100})/gi,
  },
  build: [
    'export CMAKE_C_COMPILER_LAUNCHER="$(command -v ccache)" CMAKE_CXX_COMPILER_LAUNCHER="$(command -v ccache)"',
    "cmake -S . -B build -DCMAKE_BUILD_TYPE=Release -DBUILD_TESTING=OFF",
    'cmake --build build --parallel "$(getconf _NPROCESSORS_ONLN)"',
  ],
});

export const meson: Framework = frameworkFor({
  id: "meson",
  name: "Meson",
  file: "meson.build",
  patterns: {
    project: /\bproject ?\(\s{0,40}'([\w.+-]{1,100})/g,
    program: /\bexecutable ?\(\s{0,40}'?([\w.+-]{1,100})/g,
    dependency: /\bdependency ?\(\s{0,40}'(\w{1,100})/g,
  },
  build: ["meson setup build --buildtype release", "meson compile -C build"],
});
