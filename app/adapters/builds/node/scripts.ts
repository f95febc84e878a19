// Reads which programs a command runs, through package.json's scripts and through wrappers such as cross-env.
import path from "node:path";
import type { Project } from "../project";

/** Programs that run a file of the project's own, which is then the server. */
export const runtimes =
  /^(node|nodejs|bun|deno|tsx|ts-node|ts-node-dev|babel-node|esno|esr|jiti|vite-node|nodemon|node-dev|supervisor|forever|pm2|pm2-runtime)$/;
export const otherLanguages =
  /^(python[\d.]*|flask|gunicorn|uvicorn|bundle|rails|ruby|php|java|mvn|go|cargo|mix|dotnet)$/;

const managers = /^(npm|yarn|pnpm|bun)$/;
/** Words before the program that do not change what it is. */
const prefixes = /^(\w+=.*|cross-env|cross-env-shell|env|exec|npx|bunx|pnpx|-y|--yes|--)$/s;
/** These load variables, from files that their flags name, and then run the rest of their words. */
const wrappers = /^(dotenv|dotenvx|env-cmd|doppler|infisical|op|wait-on)$/;
const scriptRunners = /^(npm-run-all|run-p|run-s|concurrently)$/;
const placeFlags = /^(--prefix|--cwd|--dir|-C|--filter|-F|--workspace|-w|workspace)$/;

// Scripts may call each other without end, and a wildcard stands for any number of them.
const maxPrograms = 60;
const maxWords = 40;
const maxScripts = 200;
const maxLength = 2000;

/** A command's words, with `&&` and its like as words of their own. */
function tokensOf(command: string): string[] {
  const tokens = command.match(/&&|\|\||[;&|\n]|(?:"[^"]*"|'[^']*'|[^\s;&|"'])+/g) ?? [];
  return tokens.map((token) => token.replace(/"([^"]*)"|'([^']*)'/g, "$1$2").replace(/^\(|\)$/g, ""));
}

function unwrapped(words: string[]): string[] {
  const [first = "", ...rest] = words;
  if (prefixes.test(first)) return unwrapped(rest);
  if (wrappers.test(first)) {
    const isOwn = (word: string, index: number): boolean =>
      /^(-|run$)/.test(word) || /^(-[efcv]|--file|--env-file)$/.test(rest[index - 1] ?? "");
    const start = rest.includes("--")
      ? rest.indexOf("--")
      : rest.findIndex((word, index) => !isOwn(word, index));
    return start < 0 ? words : unwrapped(rest.slice(start));
  }
  const isIndirect = managers.test(first) ? /^(exec|dlx|x)$/.test(rest[0] ?? "") : false;
  if (isIndirect) return unwrapped(rest.slice(1));
  if (runtimes.test(first) && /node_modules\//.test(rest[0] ?? "")) return unwrapped(rest);
  return first ? [path.basename(first).replace(/(?<=.)@.*|\.[cm]?js$/, ""), ...rest] : [];
}

/** The package, by folder or name, whose script a package manager is told to run, as in `npm start --prefix client`. */
export function delegationIn([program = "", ...words]: string[]):
  { place: string; script: string } | undefined {
  const rest = words.flatMap((word) => (/^--\w+=/.test(word) ? word.split("=", 2) : word));
  const index = rest.findIndex((word) => placeFlags.test(word));
  const place = managers.test(program) && index >= 0 ? rest[index + 1] : undefined;
  const script = rest.find(
    (word, at) => at !== index && at !== index + 1 && !/^(-|run(-script)?$)/.test(word),
  );
  return place && script ? { place, script } : undefined;
}

/** The commands that a program only passes on to. */
function commandsRunBy(project: Project, words: string[]): string[] {
  const [program = "", ...rest] = words;
  const names = rest.filter((word) => !word.startsWith("-"));
  if (/^(ba)?sh$/.test(program) && rest[0] === "-c") return rest.slice(1, 2);
  if (scriptRunners.test(program)) {
    const all = Object.keys(project.manifest?.scripts ?? {}).slice(0, maxScripts);
    return names.flatMap((given) => {
      const name = given.replace(/^\w+:(?=.)/, (start) => (managers.test(start.slice(0, -1)) ? "" : start));
      const matching = name.endsWith("*")
        ? all.filter((one) => one.startsWith(name.replace(/\*{1,2}$/, "")))
        : [name];
      return matching.flatMap((one) => project.script(one) ?? (one.includes(" ") ? one : []));
    });
  }
  if (!managers.test(program) || delegationIn(words)) return [];
  const [name = ""] = names.filter((word) => !/^run(-script)?$/.test(word));
  // Yarn and pnpm also run a dependency's program by its name.
  const isProgram = /^(yarn|pnpm)$/.test(program) && name !== "";
  return [project.script(name) ?? (isProgram ? rest.slice(rest.indexOf(name)).join(" ") : [])].flat();
}

function findPrograms(project: Project, command: string, which: "all" | "lasting"): string[][] {
  const programs: string[][] = [];
  const queue = [command];
  let left = maxPrograms;
  for (const text of queue) {
    let folder: string | undefined;
    let words: string[] = [];
    for (const token of [...tokensOf(text.slice(0, maxLength).trim()), "&"]) {
      if (!/^(&&?|\|\|?|[;\n])$/.test(token)) {
        words.push(token);
        continue;
      }
      if (left-- <= 0) return programs;
      const own = unwrapped(words.slice(0, maxWords));
      words = [];
      if (own[0] === "cd") folder = own[1] === ".." ? undefined : own[1];
      if (own.length === 0 || own[0] === "cd" || (which === "lasting" && !/^[&|]$/.test(token))) continue;
      const program = folder && managers.test(own[0] ?? "") ? [...own, "--prefix", folder] : own;
      const inner = commandsRunBy(project, program).slice(0, maxPrograms);
      queue.push(...inner);
      if (inner.length === 0 || which === "all") programs.push(program);
    }
  }
  return programs;
}

/** Each framework asks about the same few commands. */
const known = new WeakMap<Project, Map<string, string[][]>>();

/** The words of each program that a command runs, with scripts followed. `lasting` leaves out those that end first. */
export function programsIn(project: Project, command: string, which: "all" | "lasting"): string[][] {
  const ofProject = known.get(project) ?? new Map<string, string[][]>();
  const key = `${which} ${command.slice(0, maxLength)}`;
  const programs = ofProject.get(key) ?? findPrograms(project, command, which);
  known.set(project, ofProject.set(key, programs));
  return programs;
}
