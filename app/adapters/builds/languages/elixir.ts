// Elixir, Phoenix and Gleam, which all run on Erlang's virtual machine.
import path from "node:path";
import { failure } from "~/base/errors";
import { inFolder, inTurn } from "../commands";
import { unknownStart, type Description, type Framework, type OwnCommands } from "../framework";
import type { NeededVariable } from "../needs";
import { valueAt, type Project } from "../project";
import { packagesFor, type LibraryRule } from "../system-packages";
import { chooseVersion, pinnedVersion, readVersionFile, versionIn, type Releases } from "../versions";
import { binaryImage, captures, innerPackage, maxMembers, needsTools } from "./compiled";

const elixirReleases: Releases = {
  language: "Elixir",
  lines: ["1.19", "1.18", "1.17", "1.16", "1.15", "1.14"],
};
const erlangReleases: Releases = { language: "Erlang", lines: ["28", "27", "26"] };
const gleamReleases: Releases = { language: "Gleam", lines: ["1.14"] };

/** The releases of Erlang that each Elixir has an image for. The first is that of the plain tag. */
const erlangsOf: Record<string, string[]> = {
  "1.19": ["28", "27", "26"],
  "1.18": ["28", "27", "26", "25"],
  "1.17": ["27", "26", "25"],
  "1.16": ["26", "25", "24"],
  "1.15": ["26", "25", "24"],
  "1.14": ["26", "25", "24"],
};

const libraries: LibraryRule[] = [
  { dependencies: ["mogrify"], run: ["imagemagick"] },
  { dependencies: ["ffmpex"], run: ["ffmpeg"] },
  { dependencies: ["chromic_pdf"], run: ["chromium"] },
];

async function codeIn(project: Project, files: string[]): Promise<string> {
  return (await project.readAll(files)).replace(/^[ \t]{0,80}#.*/gm, "");
}

/** The image's version, and whether what it builds runs with a current Debian's OpenSSL. */
async function elixirVersion(
  project: Project,
  mix: string,
): Promise<{ version: string; isCurrent: boolean }> {
  const buildpack = await project.readAll(["elixir_buildpack.config"]);
  const inBuildpack = (name: string) =>
    versionIn("elixir_buildpack.config", new RegExp(`^${name}_version=([\\d.]+)`, "m").exec(buildpack)?.[1]);
  const pinned =
    (await pinnedVersion(project, "elixir")) ??
    (await readVersionFile(project, [".elixir-version"])) ??
    inBuildpack("elixir");
  const [range = "", builtFor] = pinned?.range.split("-otp-") ?? [];
  // To Mix, "~> 1.14" allows every later 1.x, and "~> 1.14.2" only later patches.
  const required = /\belixir: "([^"]{1,100})"/
    .exec(mix)?.[1]
    ?.replace(/~> ?(\d+(?:\.\d+)?)(?![.\d])/g, "^$1")
    .replaceAll("~>", "~")
    .replaceAll(" or ", " || ")
    .replaceAll(" and ", " ");
  const elixir = chooseVersion(project, elixirReleases, [
    pinned && { ...pinned, range },
    versionIn("mix.exs", required),
  ]);
  const line = elixir.split(".").slice(0, 2).join(".");
  const erlang = (await pinnedVersion(project, "erlang")) ?? inBuildpack("erlang");
  const asked = /^\d+/.exec(erlang?.range ?? builtFor ?? "")?.[0];
  const offered = erlangsOf[line] ?? [];
  const isOffered = asked !== undefined && offered.includes(asked);
  const source = erlang?.source ?? pinned?.source;
  if (isOffered) project.findings.explain(`Erlang ${asked}, because ${source} asks for it.`);
  else if (asked)
    project.findings.warn(
      `${source} asks for Erlang ${asked}, but Keelson knows no image of Elixir ${line} with that. The image's own Erlang is used.`,
    );
  return {
    version: isOffered && asked !== offered[0] ? `${elixir}-otp-${asked}` : elixir,
    isCurrent: Number(line.split(".")[1]) >= 14 && !(isOffered && Number(asked) < 26),
  };
}

/** The variables whose absence config/runtime.exs raises an error for. */
function variablesIn(config: string, isPhoenix: boolean): NeededVariable[] {
  const source = "config/runtime.exs";
  const required = [
    ...captures(config, /System\.get_env\("(\w{1,100})"\)\s{0,40}\|\|\s{0,40}raise/g),
    ...captures(config, /System\.fetch_env!\("(\w{1,100})"/g),
  ];
  const variables = [...new Set(required)]
    .filter((name) => !/^(PORT|PHX_HOST)$/.test(name))
    .map((name): NeededVariable => ({
      name,
      source,
      isRequired: true,
      ...(name === "SECRET_KEY_BASE" && { generator: "hex" }),
    }));
  const description =
    "The app's domain. Phoenix makes its links with it, and refuses LiveView's connections from any other.";
  return isPhoenix && config.includes('"PHX_HOST"')
    ? [...variables, { name: "PHX_HOST", source, isRequired: true, description }]
    : variables;
}

async function describeMix(project: Project, own: OwnCommands, isPhoenix: boolean): Promise<Description> {
  const { findings } = project;
  if (!(await project.has("mix.exs")))
    throw failure('This app has no mix.exs. Run "mix new" and commit that file.');
  const mix = await codeIn(project, ["mix.exs"]);
  if (/\bbuild_path: "\.\.\//.test(mix))
    throw failure(
      "This folder is one application of an umbrella project. Set the root folder to the umbrella's own, two folders up.",
    );
  const isUmbrella = mix.includes("apps_path:");
  const folders = isUmbrella ? (await project.list("apps", "folders")).slice(0, maxMembers) : ["."];
  const [release] = captures(mix, /(?:\breleases:|defp? releases(?:\(\))?,? do:?)\s{0,80}\[\s{0,80}(\w+):/g);
  const name =
    /\bdefault_release: :(\w+)/.exec(mix)?.[1] ??
    release ??
    (isUmbrella ? undefined : /(?:\bapp:|@app) :(\w+)/.exec(mix)?.[1]);
  // Without a release of its own an umbrella cannot be packaged, so Mix runs it.
  const runsWithMix = needsTools(project, own, "mix", "elixir", "iex") || (isUmbrella && !name);
  const keepsBuild =
    runsWithMix ||
    [own.build, own.start, ...own.others].some((one) => one?.includes("_build/")) ||
    (own.build !== null && own.build.includes("mix release") && !own.build.includes("_release"));
  if (isUmbrella && !name)
    findings.warn(
      "This umbrella project defines no release, so Mix runs it, in a much larger image. Add releases: to mix.exs.",
    );
  else if (name) findings.explain(`The release ${name}, because mix.exs names it.`);

  const { version, isCurrent } = await elixirVersion(project, mix);
  const base = { setting: "KEELSON_ELIXIR_IMAGE", version } as const;
  const lock = await project.readLarge("mix.lock");
  let steps: Description = {
    image: {
      base,
      // A release has Erlang inside it.
      ...(!runsWithMix && { runner: isCurrent ? binaryImage : base }),
      cache: ".cache",
      compilerCaches: keepsBuild ? [] : ["deps", "_build"],
      packages: packagesFor(project, libraries, (one) => lock.includes(`"${one}":`)),
    },
    tools: ["mix"],
    install: null,
    build: null,
    environment: {},
    serve: unknownStart("Keelson cannot find the application's name in mix.exs."),
  };
  const assets: (string | null)[] = [];
  let hasDependencies = lock.includes('":');
  for (const folder of folders) {
    const code = await codeIn(project, [path.join(folder, "mix.exs")]);
    hasDependencies ||= /\{:\w+, "/.test(code);
    const scripts = path.join(folder, "assets");
    if (await project.has(`${scripts}/package.json`)) {
      const { image, tools, build } = await innerPackage(project, scripts, steps);
      steps = { ...steps, image, tools };
      // Before Phoenix 1.6, a script named deploy built the assets.
      const deploys = (await project.at(scripts)).script("deploy") && !code.includes('"assets.deploy":');
      assets.push(build, deploys ? inFolder(scripts, "npm run deploy") : null);
    }
    if (code.includes('"assets.deploy":')) assets.push(inFolder(folder, "mix assets.deploy"));
    else if (/\{:phoenix,/.test(code) && (await project.list(folder, "folders")).includes(scripts))
      assets.push(inFolder(folder, "mix phx.digest"));
  }

  const config = await codeIn(project, ["config/runtime.exs", "config/releases.exs", "config/prod.exs"]);
  if (isPhoenix && !config.includes("x_forwarded_proto"))
    findings.warn(
      "Phoenix sees the visitor's scheme and address only through Plug.RewriteOn. If the app needs them or sets force_ssl, add rewrite_on: [:x_forwarded_proto, :x_forwarded_for].",
    );
  if (isPhoenix && !runsWithMix && !/PHX_SERVER|server: true/.test(config))
    findings.warn(
      "A release of this app starts no web server. Add server: true to its endpoint in config/runtime.exs.",
    );
  const releaseFolder = keepsBuild ? `_build/prod/rel/${name}` : "_release";
  const withMix = isPhoenix ? "mix phx.server" : "mix run --no-halt";
  const command = runsWithMix ? withMix : name && `${releaseFolder}/bin/${name} start`;
  return {
    ...steps,
    build: inTurn(
      hasDependencies &&
        "mix local.hex --force --if-missing && mix local.rebar --force --if-missing && mix deps.get --only prod",
      // Mix compares modification times, and an earlier commit's files can look older than its cache.
      !keepsBuild && `find . -path ./deps -prune -o -name '*.*ex' -exec touch {} +`,
      "mix compile",
      ...assets,
      !runsWithMix && `mix release${release && name ? ` ${name}` : ""} --overwrite --path ${releaseFolder}`,
    ),
    programFolders: runsWithMix ? [] : [`${releaseFolder}/bin`],
    environment: {
      MIX_ENV: "prod",
      MIX_HOME: "{home}/.cache/mix",
      HEX_HOME: "{home}/.cache/hex",
      LANG: "C.UTF-8",
      // Two versions run side by side during a deploy, and could not share one node name.
      RELEASE_DISTRIBUTION: "none",
      ...(isPhoenix && { PHX_SERVER: "true" }),
    },
    variables: variablesIn(config, isPhoenix),
    serve: command ? { command, usualPort: 4000 } : steps.serve,
  };
}

export const phoenix: Framework = {
  id: "phoenix",
  name: "Phoenix",
  language: "Elixir",
  since: 2,
  uses: ["JavaScript"],
  async matches(project) {
    if (!(await project.has("mix.exs"))) return undefined;
    if (/\{:phoenix,/.test(await project.readAll(["mix.exs"]))) return "mix.exs lists phoenix";
    return (await project.readLarge("mix.lock")).includes('"phoenix":') && "mix.lock lists phoenix";
  },
  describe: (project, own) => describeMix(project, own, true),
};

export const elixir: Framework = {
  id: "elixir",
  name: "Elixir",
  language: "Elixir",
  since: 2,
  matches: (project) => project.showsFile("mix.exs"),
  describe: (project, own) => describeMix(project, own, false),
};

export const gleam: Framework = {
  id: "gleam",
  name: "Gleam",
  language: "Gleam",
  since: 2,
  matches: (project) => project.showsFile("gleam.toml"),
  async describe(project, own) {
    const manifest = await project.parse("gleam.toml", "TOML");
    if (valueAt(manifest, "target") === "javascript" && !own.build)
      throw failure(
        "gleam.toml has the target javascript, and Keelson's recipe is for Erlang. Add a Dockerfile, or set a build command and an output folder.",
      );
    const compiler = chooseVersion(project, gleamReleases, [
      await pinnedVersion(project, "gleam"),
      versionIn("gleam.toml", valueAt(manifest, "gleam")),
    ]);
    const pinned = await pinnedVersion(project, "erlang");
    const version = chooseVersion(project, erlangReleases, [
      pinned && { ...pinned, range: pinned.range.split(".").slice(0, 2).join(".") },
    ]);
    // Gleam's images are tagged only with whole versions.
    const image = {
      setting: "KEELSON_GLEAM_IMAGE",
      version: [...compiler.split("."), "0", "0"].slice(0, 3).join("."),
    } as const;
    return {
      image: {
        base: { setting: "KEELSON_ERLANG_IMAGE", version },
        borrowed: [{ image, from: "/bin/gleam", to: "/usr/local/bin/gleam" }],
        runner: needsTools(project, own, "gleam")
          ? undefined
          : { setting: "KEELSON_ERLANG_RUN_IMAGE", version },
        cache: ".cache",
        packages: { run: ["ca-certificates"] },
      },
      tools: ["gleam"],
      install: null,
      build: "gleam export erlang-shipment",
      environment: {},
      serve: { command: "sh build/erlang-shipment/entrypoint.sh run" },
    };
  },
};
