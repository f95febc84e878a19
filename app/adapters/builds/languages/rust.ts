import path from "node:path";
import { quoteForShell } from "../commands";
import { unknownStart, type Framework } from "../framework";
import { valueAt, type Project } from "../project";

const release = '"$CARGO_TARGET_DIR/release"';

async function programOf(project: Project): Promise<string | undefined> {
  const manifest = await project.parse("Cargo.toml", "TOML");
  const declared = valueAt(manifest, "bin");
  const named = Array.isArray(declared) ? declared.map((program) => valueAt(program, "name")) : [];
  const inBin = (await project.list("src/bin", "files")).map((file) => path.basename(file, ".rs"));
  const name =
    valueAt(manifest, "package", "default-run") ??
    (named.length === 1 ? named[0] : undefined) ??
    ((await project.has("src/main.rs")) ? valueAt(manifest, "package", "name") : undefined) ??
    (inBin.length === 1 ? inBin[0] : undefined);
  return typeof name === "string" ? name : undefined;
}

export const rust: Framework = {
  id: "rust",
  name: "Rust",
  language: "Rust",
  matches: (project) => project.has("Cargo.toml"),
  async describe(project) {
    // `rust-version` in Cargo.toml is not used, because it only states the minimum version.
    const toolchain = await project.readAll(["rust-toolchain.toml", "rust-toolchain"]);
    const version = /^(?:channel ?= ?["'])?(1\.\d+(?:\.\d+)?)/m.exec(toolchain)?.[1] ?? "1";
    const program = await programOf(project);
    const locked = (await project.has("Cargo.lock")) ? " --locked" : "";
    return {
      image: {
        base: { setting: "KEELSON_RUST_IMAGE", version },
        runner: { setting: "KEELSON_BINARY_IMAGE" },
        cache: ".cache",
      },
      tools: ["cargo"],
      // Cargo cannot fetch without the source, so its downloads and compiled dependencies stay in the cache.
      install: null,
      build: [
        // Cargo detects changes by modification time, and an earlier commit's files can look older than its cache.
        "find . -name '*.rs' -exec touch {} +",
        `cargo build --release${locked}`,
        "mkdir -p bin",
        `find ${release} -maxdepth 1 -type f -perm -u+x -exec cp {} bin/ ';'`,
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
      serve: program
        ? { command: quoteForShell(`bin/${program}`) }
        : unknownStart(
            "Cargo.toml does not say which program to run. All are built into bin/.",
            "Set default-run",
          ),
    };
  },
};
