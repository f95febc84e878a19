// Writes Dockerfile instructions so that text from a user can never begin a new instruction.
import path from "node:path";

export const appUser = "1000:1000";

/** Few enough for the engine's limit on layers. */
const maxCopySteps = 60;

export function quoted(text: string): string {
  if (/^[\w./@:-]+$/.test(text)) return text;
  return `"${text.replace(/\p{Control}/gu, " ").replace(/["$\\]/g, "\\$&")}"`;
}

export function execForm(words: string[]): string {
  // Some parsers see a here-document even inside JSON.
  return `[${words.map((word) => JSON.stringify(word).replaceAll("<<", "<\\u003c")).join(", ")}]`;
}

/** Uses the shell form when it is unambiguous, because that is easier to read and edit. */
export function run(command: string, flags = ""): string {
  const isPlain = /^[\w("]/.test(command) && !/\p{Control}|<<|[\\\s]$/u.test(command);
  return `RUN ${flags}${isPlain ? command : execForm(["/bin/sh", "-c", command])}`;
}

/** One COPY step for each folder. Undefined if COPY would treat a name as a pattern, or there are too many steps. */
export function copyEach(files: string[]): string[] | undefined {
  if (files.some((file) => !/^(?!-|\.\.\/)[\w./@+=-]+$/.test(file))) return undefined;
  const folders = [...new Set(files.map((file) => path.dirname(file)))];
  if (folders.length > maxCopySteps) return undefined;
  return folders.map((folder) => {
    const inside = files.filter((file) => path.dirname(file) === folder);
    return `COPY --chown=${appUser} ${inside.join(" ")} ${folder}/`;
  });
}

/** The files that `copyEach` named. */
export function copiedFiles(dockerfile: string): string[] {
  return dockerfile
    .split("\n")
    .filter((line) => line.startsWith(`COPY --chown=${appUser} `))
    .flatMap((line) => line.trim().split(" ").slice(2, -1));
}

/** The id by which a build asks for one of its app's build variables as a secret. */
export function secretId(appId: string, name: string): string {
  return `${appId}-${name}`;
}

/**
 * Gives each cache and secret an id of the app's own. The engine would otherwise share a cache between all apps that
 * name it alike, and give a step's result to another app that has the same step without its secret.
 */
export function keyMountsByApp(dockerfile: string, appId: string): string {
  return dockerfile.replace(/--mount=[\w=,./@:$~{}"'-]+(?=\s)/g, (flag) => {
    const options = flag.slice("--mount=".length).replace(/["']/g, "").split(",");
    const valueOf = (name: RegExp): string | undefined =>
      options.find((one) => name.test(one))?.split("=")[1];
    const [id, target] = [valueOf(/^(id|source|src)=/), valueOf(/^(target|dst|destination)=/)];
    const others = options.filter((one) => !one.startsWith("id="));
    if (options.includes("type=cache"))
      return `--mount=${[...others, `id=${appId}-${valueOf(/^id=/) ?? target ?? ""}`].join(",")}`;
    if (!options.includes("type=secret")) return flag;
    const name = id ?? path.basename(target ?? "");
    const place = (target ?? valueOf(/^env=/)) ? [] : [`target=/run/secrets/${path.basename(name)}`];
    const kept = others.filter((one) => !/^(source|src)=/.test(one));
    return `--mount=${[...kept, ...place, `id=${secretId(appId, name)}`].join(",")}`;
  });
}
