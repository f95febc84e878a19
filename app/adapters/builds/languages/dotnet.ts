import path from "node:path";
import { failure } from "~/base/errors";
import { inTurn, quoteForShell } from "../commands";
import type { Description, Framework, OwnCommands } from "../framework";
import { withNodeAssets } from "../node/assets";
import { valueAt, type Project } from "../project";
import { packagesFor, type LibraryRule } from "../system-packages";
import { chooseVersion, pinnedVersion, versionIn, type Releases, type VersionRequest } from "../versions";
import {
  captures,
  filesBelow,
  folderFrom,
  folderHolding,
  likelyServer,
  maxMembers,
  withoutXmlComments,
  wordsOf,
  xmlValues,
} from "./compiled";

const releases: Releases = { language: ".NET", lines: ["10.0", "9.0", "8.0", "7.0", "6.0"] };

const projectFile = /\.(cs|fs|vb)proj$/;
/** MSBuild and NuGet look for these in every folder above a project. */
const inheritedFiles = [
  "global.json",
  "Directory.Build.props",
  "Directory.Packages.props",
  "nuget.config",
  "NuGet.config",
  "NuGet.Config",
];

const libraries: LibraryRule[] = [
  { dependencies: ["SkiaSharp.NativeAssets.Linux", "QuestPDF"], run: ["libfontconfig1"] },
  { dependencies: ["FFMpegCore", "Xabe.FFmpeg"], run: ["ffmpeg"] },
];

interface Buildable {
  name: string;
  file: string;
  xml: string;
}

const pathsIn = (text: string, pattern: RegExp): string[] =>
  captures(text, pattern).map((one) => path.join(one.replaceAll("\\", "/")));
const hasSdk =
  (name: string) =>
  ({ xml }: Buildable): boolean =>
    xml.includes(`Microsoft.NET.Sdk.${name}`);

/** The projects in the app's folder, or else those of its solution, or else those in the folders below. */
async function projectsOf(project: Project): Promise<Buildable[]> {
  const atTop = await project.list(".", "files");
  const solutions = await project.readAll(atTop.filter((file) => /\.slnx?$/.test(file)).slice(0, 10));
  const candidates = [
    atTop.filter((file) => projectFile.test(file)),
    await project.present(pathsIn(solutions, /"([^"\n]{1,300}\.(?:cs|fs|vb)proj)"/g).slice(0, maxMembers)),
  ];
  const files =
    candidates.find((some) => some.length > 0) ?? (await filesBelow(project, ".", projectFile, 3));
  const projects: Buildable[] = [];
  for (const file of [...new Set(files)].slice(0, maxMembers))
    projects.push({
      name: path.parse(file).name,
      file,
      xml: withoutXmlComments(await project.readAll([file])),
    });
  return projects;
}

function appOf({ findings }: Project, projects: Buildable[], own: OwnCommands): Buildable {
  const runnable = projects.filter(
    ({ xml }) => !/Microsoft\.NET\.Test\.Sdk|<IsTestProject>true|Aspire\.AppHost|"xunit/.test(xml),
  );
  const mentioned = new Set(wordsOf(own.start).map((word) => path.basename(word, ".dll")));
  const rules: [why: string, fits: (one: Buildable) => boolean][] = [
    ["the start command names it", ({ name }) => mentioned.has(name)],
    ["it is a web project", hasSdk("Web")],
    ["it is a Blazor WebAssembly project", hasSdk("BlazorWebAssembly")],
    ["it is a program", (one) => hasSdk("Worker")(one) || /<OutputType>Exe</i.test(one.xml)],
  ];
  const [why, fits] = rules.find(([, rule]) => runnable.some(rule)) ?? [];
  const fitting = fits ? runnable.filter(fits) : [];
  const app = likelyServer(fitting);
  const listed = (some: Buildable[]): string =>
    some
      .slice(0, 12)
      .map(({ file }) => file)
      .join(", ") || "none";
  if (!app)
    throw failure(
      fitting.length > 0
        ? `Several .NET projects could be the app (${listed(fitting)}). Set the root folder in the app's settings to the folder of one.`
        : `None of the .NET projects (${listed(projects)}) is a web project or a program. Set the root folder to one, or add a Dockerfile.`,
    );
  findings.explain(
    `The project ${app.file}, because ${why}${fitting.length > 1 ? " and its name suggests the server" : ""}.`,
  );
  for (const { file } of fitting.filter((one) => one !== app))
    findings.ignore(
      `The project ${file} is not started. Add it as an app of its own, with its folder as the root folder.`,
    );
  return app;
}

/** global.json names one exact SDK, unless it allows a later one. */
async function sdkRequest(project: Project, file: string | undefined): Promise<VersionRequest | undefined> {
  const sdk = file && valueAt(await project.parse(file, "JSON5"), "sdk");
  const request = versionIn(project.nameOf(file ?? ""), valueAt(sdk, "version"));
  if (!request) return undefined;
  const line = request.range.split(".").slice(0, 2).join(".");
  const policy = String(valueAt(sdk, "rollForward"));
  if (/major$/i.test(policy)) return { ...request, range: `>=${line}` };
  return /(feature|minor)$/i.test(policy) || !/^\d+\.\d+\.\d{3}$/.test(request.range)
    ? { ...request, range: line }
    : request;
}

async function describe(project: Project, own: OwnCommands): Promise<Description> {
  const app = appOf(project, await projectsOf(project), own);
  const folder = path.dirname(app.file);
  const above = [...new Set([folder, path.dirname(folder), ...project.upwards])];
  const inherited = await project.present(
    above.flatMap((up) => inheritedFiles.map((name) => path.join(up, name))),
  );
  const xml = `${app.xml}\n${withoutXmlComments(await project.readAll(inherited.filter((file) => file.endsWith("Build.props"))))}`;
  const targets =
    [...xmlValues(xml, "TargetFramework"), ...xmlValues(xml, "TargetFrameworks")]
      .find((one) => !one.includes("$"))
      ?.split(";") ?? [];
  const runtimes = targets.flatMap((one) => /^net(?:coreapp)?(\d+\.\d)$/.exec(one.trim())?.[1] ?? []);
  const [runtime] = runtimes.toSorted((a, b) => Number(b) - Number(a));
  if (!runtime && (targets.length > 0 || xml.includes("<TargetFrameworkVersion>")))
    throw failure(
      `${app.file} is for the .NET Framework or for Windows, which Linux cannot run. Give it a TargetFramework such as net10.0.`,
    );
  const requests = [
    await sdkRequest(
      project,
      inherited.find((file) => file.endsWith("global.json")),
    ),
    await pinnedVersion(project, "dotnet", "dotnet-core"),
  ];
  // A later SDK also builds for an earlier runtime.
  const target = versionIn(app.file, runtime && `${requests.some(Boolean) ? ">=" : ""}${runtime}`);
  const version = chooseVersion(project, releases, [...requests, target]);

  // A project that is referred to may refer to others in turn, so such an app is built with the whole repository.
  const references = pathsIn(app.xml, /<ProjectReference\s{1,40}Include="([^"]{1,300})"/g);
  const reachesOut = references.some((one) => path.join(folder, one).startsWith(".."));
  const top = reachesOut ? (project.upwards.at(-1) ?? ".") : folderHolding(project, inherited);
  const appFolder = folderFrom(project, top);
  const output = path.join(folder, "bin/publish");
  const assembly = xmlValues(app.xml, "AssemblyName").find((one) => !one.includes("$")) ?? app.name;
  const isWeb = hasSdk("Web")(app);
  if (/\bdotnet (run|watch)\b/.test(own.start ?? ""))
    project.findings.warn(
      "The start command runs dotnet's development server, which needs the SDK. Remove it, and Keelson runs the published app.",
    );
  const description: Description = {
    image: {
      base: { setting: "KEELSON_DOTNET_IMAGE", version },
      runner: /\bdotnet (run|watch|ef|tool)\b/.test([own.start, ...own.others].join("\n"))
        ? undefined
        : {
            setting: "KEELSON_DOTNET_RUN_IMAGE",
            version: runtime ?? version.split(".").slice(0, 2).join("."),
          },
      cache: ".cache",
      packages: packagesFor(project, libraries, (name) => app.xml.includes(`"${name}"`)),
    },
    tools: ["dotnet"],
    ...(appFolder && { appFolder }),
    install: null,
    build: [
      `dotnet publish ${quoteForShell(`./${app.file}`)} --configuration Release`,
      ...(targets.length > 1 ? [`--framework net${runtime}`] : []),
      // An ahead-of-time build would need a C compiler. The compiler's server would outlive the build.
      `--output ${quoteForShell(`./${output}`)} -p:PublishAot=false -p:UseSharedCompilation=false`,
    ].join(" "),
    environment: {
      NUGET_PACKAGES: "{home}/.cache/nuget",
      DOTNET_CLI_TELEMETRY_OPTOUT: "1",
      DOTNET_NOLOGO: "1",
      MSBUILDDISABLENODEREUSE: "1",
      ...(isWeb && { ASPNETCORE_FORWARDEDHEADERS_ENABLED: "true" }),
    },
    beforeStart: isWeb ? 'export ASPNETCORE_URLS="http://$HOST:$PORT" ASPNETCORE_HTTP_PORTS=' : undefined,
    serve: hasSdk("BlazorWebAssembly")(app)
      ? { folders: [`${output}/wwwroot`], singlePage: true }
      : // ASP.NET looks for its settings and wwwroot in the working folder.
        {
          command:
            inTurn(`cd ${quoteForShell(`./${output}`)}`, `dotnet ${quoteForShell(`./${assembly}.dll`)}`) ??
            "",
          ...(isWeb && { usualPort: 8080 }),
        },
  };
  if (xml.includes("<PublishAot>true"))
    project.findings.ignore("PublishAot is not used. The app runs on the .NET runtime.");
  return project.script("build") && !appFolder ? withNodeAssets(project, description) : description;
}

export const dotnet: Framework = {
  id: "dotnet",
  name: ".NET",
  language: ".NET",
  since: 2,
  uses: ["JavaScript"],
  async matches(project) {
    const file = (await project.list(".", "files")).find(
      (name) => projectFile.test(name) || /\.slnx?$/.test(name),
    );
    // Visual Studio keeps solutions for other languages too.
    const isOurs =
      file && (projectFile.test(file) || /\.(cs|fs|vb)proj"/.test(await project.readLarge(file)));
    if (isOurs) return project.showsFile(file);
    for (const inner of project.manifest ? [] : await filesBelow(project, "src", projectFile, 1))
      if ((await project.beginningOf(inner)).includes("Microsoft.NET.Sdk.Web"))
        return project.showsFile(inner);
    return undefined;
  },
  describe,
};
