import path from "node:path";
import type { ImageSettings } from "~/base/settings/images";
import { imageName } from "../../builds/base-images";
import { inTurn } from "../../builds/commands";
import { directive } from "../../builds/dockerfile-text";
import { staticServerArguments } from "../../builds/frameworks";
import { defaultNodeImage } from "../../builds/node/version";
import { fillPlaces, missingSiteMessage, type Recipe, type Server, type StaticSite } from "../../builds/plan";
import { shellArguments } from "../shell";
import { appUser, copyEach, execForm, quoted, run } from "./dockerfile-syntax";

/** The builder adds this file to the context of a Dockerfile that names it. */
export const staticServerName = ".keelson-static-server.mjs";
export const staticServerPath = "/static-server.mjs";
/** The builder sets this argument to the app's id. */
export const appArgument = "KEELSON_APP";

const places = { source: "/app", home: "/home/app", host: "0.0.0.0" };
const copySource = `COPY --chown=${appUser} . .`;

export interface Generation {
  images: ImageSettings;
  variableNames: string[];
}

type Paragraph = (string | false | null | undefined)[];

function setVariables(environment: Record<string, string>): string[] {
  return Object.entries(environment).map(([name, value]) => `ENV ${name}=${quoted(value)}`);
}

function extendPath(folders: string[]): string | false {
  if (folders.length === 0) return false;
  return `ENV PATH="${quoted(folders.join(":")).replace(/^"|"$/g, "")}:$PATH"`;
}

function declare(names: string[]): string[] {
  return names.map((name) => `ARG ${name}`);
}

function cacheMount({ image }: Recipe): string {
  return image.cache
    ? `--mount=type=cache,target=${places.home}/${image.cache},uid=1000,gid=1000 \\\n    `
    : "";
}

function header({ appFolder, install }: Recipe): Paragraph {
  return [
    appFolder && directive("context", path.relative(appFolder, ".")),
    // A copy of these folders in the repository would overwrite the installed one.
    ...(install?.folders ?? [])
      .filter((folder) => quoted(folder) === folder)
      .map((one) => directive("ignore", one)),
  ];
}

function toolchain({ image }: Recipe, images: ImageSettings): Paragraph {
  const borrowed = image.borrowed ?? [];
  return [
    `FROM ${imageName(image.base, images)} AS build`,
    ...borrowed.map((one) => `COPY --from=${imageName(one.image, images)} ${one.from} ${one.to}`),
    extendPath(borrowed.flatMap((one) => one.programFolder ?? [])),
    ...(image.setup ?? []).map((command) => run(command)),
  ];
}

function asAppUser(recipe: Recipe): Paragraph {
  // The version changes with each release, so it is set late, where it does not invalidate the layer cache.
  const environment = Object.entries(recipe.environment).filter(([name]) => name !== "npm_package_version");
  return [
    run(`mkdir -p ${places.source} ${places.home} && chown ${appUser} ${places.source} ${places.home}`),
    `USER ${appUser}`,
    `WORKDIR ${places.source}`,
    extendPath((recipe.programFolders ?? []).map((folder) => path.join(places.source, folder))),
    ...setVariables({ HOME: places.home, ...fillPlaces(Object.fromEntries(environment), places) }),
  ];
}

function installAndCopy(recipe: Recipe, variableNames: string[]): Paragraph[] {
  const { install } = recipe;
  const copies = install?.files && copyEach(install.files);
  if (!install || !copies) {
    return [[copySource, ...declare(variableNames), install && run(install.command, cacheMount(recipe))]];
  }
  const isEarly = (name: string): boolean => install.variables?.includes(name) ?? false;
  // On older engines, COPY creates missing parent folders with root as their owner.
  const parents = new Set(
    install.files?.map((file) => path.dirname(file)).filter((folder) => folder !== "."),
  );
  return [
    [
      "# Dependencies come before the source, so that a change to source alone installs nothing.",
      parents.size > 0 && run(`mkdir -p ${[...parents].join(" ")}`),
      ...copies,
      ...declare(variableNames.filter(isEarly)),
      run(inTurn(install.before, install.command) ?? "", cacheMount(recipe)),
    ],
    [
      copySource,
      ...declare(variableNames.filter((name) => !isEarly(name))),
      install.after && run(install.after),
    ],
  ];
}

function build(recipe: Recipe): Paragraph {
  const { npm_package_version: version } = recipe.environment;
  return [
    recipe.appFolder && `WORKDIR ${quoted(path.join(places.source, recipe.appFolder))}`,
    ...setVariables(version ? { npm_package_version: version } : {}),
    // Only compiled languages, which are the ones with a runner image, benefit from the cache in this step.
    recipe.build && run(recipe.build, recipe.image.runner ? cacheMount(recipe) : ""),
  ];
}

function serverStage(recipe: Recipe, { command, usualPort }: Server, images: ImageSettings): Paragraph[] {
  const { runner } = recipe.image;
  const copyBuilt = `COPY --from=build --chown=${appUser} ${places.source} ${places.source}`;
  return [
    runner ? [`FROM ${imageName(runner, images)}`, ...asAppUser(recipe), copyBuilt] : [],
    [
      "# On a stop, every process gets SIGTERM, and the shell waits for the app to finish.",
      `ENV HOST=${places.host} TINI_KILL_PROCESS_GROUP=1`,
      "STOPSIGNAL SIGTERM",
      usualPort !== undefined && `EXPOSE ${usualPort}`,
      `ENTRYPOINT ${execForm(shellArguments(command))}`,
    ],
  ];
}

function staticStage(site: StaticSite, images: ImageSettings): Paragraph[] {
  return [
    [
      "# The site is the first of these folders that has an index.html.",
      `RUN : "Looking for the site in ${site.folders.join(", ")}"; \\`,
      `    for folder in ${site.folders.join(" ")}; do \\`,
      '      if [ -f "$folder/index.html" ]; then exec cp -R "$folder/." /tmp/site; fi; \\',
      "    done; \\",
      `    echo '${missingSiteMessage(site)}'; exit 1`,
    ],
    [
      `FROM ${imageName(defaultNodeImage, images)}`,
      "# Keelson supplies this web server. It serves no hidden file.",
      `COPY ${staticServerName} ${staticServerPath}`,
      "COPY --from=build /tmp/site /site",
      `USER ${appUser}`,
      `ENTRYPOINT ${execForm(["node", ...staticServerArguments(staticServerPath, "/site", site)])}`,
    ],
  ];
}

/** The Dockerfile is self-contained, so that it builds the same way when a user saves it in the app's settings. */
export function generateDockerfile(recipe: Recipe, { images, variableNames }: Generation): string {
  const paragraphs: Paragraph[] = [
    header(recipe),
    toolchain(recipe, images),
    [
      "# Keelson sets this, so that no two apps share the layers below.",
      `ARG ${appArgument}`,
      ...asAppUser(recipe),
    ],
    ...installAndCopy(recipe, variableNames),
    build(recipe),
    ...("command" in recipe.serve
      ? serverStage(recipe, recipe.serve, images)
      : staticStage(recipe.serve, images)),
  ];
  const texts = paragraphs.map((lines) => lines.filter(Boolean).join("\n"));
  return `${texts.filter(Boolean).join("\n\n")}\n`;
}
