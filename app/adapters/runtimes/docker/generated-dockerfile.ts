import { missingSiteMessage, type Recipe, type StaticSite } from "../../builds/plan";
import { staticServerArguments } from "../../builds/static-site";
import { shellArguments } from "../shell";

export const sourcePrefix = "source";
export const staticServerName = "static-server.mjs";

const user = "1000:1000";

export interface Generation {
  baseImage: string;
  appId: string;
  variableNames: string[];
}

// JSON form throughout, so that no command can start an instruction of its own.
function run(command: string, flags = ""): string {
  return `RUN ${flags}${JSON.stringify(["/bin/sh", "-c", command])}`;
}

function setVariable([name, value]: [string, string]): string {
  return `ENV ${name}="${value.replace(/\p{Control}/gu, " ").replace(/["$\\]/g, "\\$&")}"`;
}

function copy(files: string[]): string {
  return `COPY --chown=${user} ${JSON.stringify([...files.map((file) => `${sourcePrefix}/${file}`), "./"])}`;
}

function staticStage(site: StaticSite, baseImage: string): string[] {
  const pick =
    `for folder in ${site.folders.join(" ")}; do if [ -f "$folder/index.html" ]; then ` +
    `exec cp -R "$folder/." /tmp/site; fi; done; echo '${missingSiteMessage(site)}'; exit 1`;
  return [
    run(pick),
    `FROM ${baseImage}`,
    `COPY ${staticServerName} /${staticServerName}`,
    "COPY --from=build /tmp/site /site",
    `USER ${user}`,
    `ENTRYPOINT ${JSON.stringify(["node", ...staticServerArguments(`/${staticServerName}`, "/site", site)])}`,
  ];
}

/** The context holds the app under `source/`, and the static server beside it. */
export function generateDockerfile(recipe: Recipe, { baseImage, appId, variableNames }: Generation): string {
  const cache = `--mount=type=cache,id=${appId},target=/home/app/.npm,uid=1000,gid=1000 `;
  const install = recipe.install ? [run(recipe.install, cache)] : [];
  const buildArguments = variableNames.map((name) => `ARG ${name}`);
  const { npm_package_version: version, ...environment } = recipe.environment;
  return [
    `FROM ${baseImage} AS build`,
    // Every later layer descends from this one, so no app is handed another's cache.
    run(`: ${appId}; mkdir -p /app /home/app && chown ${user} /app /home/app`),
    `USER ${user}`,
    "WORKDIR /app",
    "ENV HOME=/home/app PATH=/app/node_modules/.bin:$PATH TINI_KILL_PROCESS_GROUP=1",
    ...Object.entries(environment).map(setVariable),
    ...(recipe.dependencyFiles && recipe.install
      ? [copy(recipe.dependencyFiles), ...install, copy([""]), ...buildArguments]
      : [copy([""]), ...buildArguments, ...install]),
    ...(version ? [setVariable(["npm_package_version", version])] : []),
    ...(recipe.build ? [run(recipe.build)] : []),
    ...("command" in recipe.serve
      ? ["ENV HOST=0.0.0.0", `ENTRYPOINT ${JSON.stringify(shellArguments(recipe.serve.command))}`]
      : staticStage(recipe.serve, baseImage)),
    "",
  ].join("\n");
}
