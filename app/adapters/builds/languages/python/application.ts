// Finds the object that a Python server is to load.
import path from "node:path";
import type { Project } from "../../project";

export const gunicorn = 'python -m gunicorn --bind "$HOST:$PORT"';
// Only the edge can reach the app, so its forwarded headers can be trusted.
export const uvicorn = 'python -m uvicorn --host "$HOST" --port "$PORT" --forwarded-allow-ips "*"';

/** The folders that may be an import root or a package, starting with the project's own folder. */
export async function packageFolders(project: Project): Promise<string[]> {
  const below = [...(await project.list(".", "folders")), ...(await project.list("src", "folders"))];
  return [".", ...below.filter((folder) => /^(src\/)?(?!tests?$|venv$)[A-Za-z_]\w*$/.test(folder))];
}

export function moduleOf(file: string): string {
  return file.replace(/(\/__init__)?\.py$/, "").replaceAll("/", ".");
}

const usualNames = ["main", "app", "wsgi", "asgi", "server", "application", "api", "__init__"];
const maxDeeperFolders = 100;

/** The files where tutorials usually put an app, most likely first. */
export async function likelyFiles(project: Project): Promise<string[]> {
  const folders = await packageFolders(project);
  const deeper: string[] = [];
  for (const folder of project.findings.isLatest ? folders.slice(1, maxDeeperFolders) : [])
    for (const inner of await project.list(folder, "folders"))
      if (/\/(app|api|src|web|server)$/.test(inner)) deeper.push(inner);
  const usual = (folder: string): string[] => usualNames.map((name) => path.join(folder, `${name}.py`));
  const atTop = (await project.list(".", "files")).filter((file) => /^\w+\.py$/.test(file));
  return [...new Set([...usual("."), ...atTop, ...[...folders, ...deeper].flatMap(usual)])];
}

/** The folder that a file's own imports start from. */
async function importRootOf(project: Project, file: string, text: string): Promise<string> {
  const imported = new Set(Array.from(text.matchAll(/^(?:from|import) (\w+)/gm), ([, name]) => name));
  const parts = file.split("/").slice(0, -1);
  for (const depth of project.findings.isLatest ? [...parts.keys(), parts.length] : []) {
    const root = path.join(".", ...parts.slice(0, depth));
    const inside = [...(await project.list(root, "files")), ...(await project.list(root, "folders"))];
    const isPackage = root === path.dirname(file) && (file.endsWith("__init__.py") || /^from \./m.test(text));
    if (!isPackage && inside.some((one) => imported.has(path.basename(one, ".py")))) return root;
  }
  return /^src\/\w+\//.test(file) ? "src" : ".";
}

export interface Application {
  /** Such as `shop.main:app`. */
  target: string;
  isFactory: boolean;
  /** A folder that has to be added to Python's path. */
  root?: string;
}

/** Finds `app = Flask(…)` or an app factory. `makers` is a pattern for the names that make an app. */
export async function findApplication(project: Project, makers: string): Promise<Application | undefined> {
  const { isLatest } = project.findings;
  const assignment = isLatest
    ? String.raw`^(\w+)(?:, ?\w+){0,9}(?: ?: ?[\w.]+)? {0,9}= {0,9}(?:\w+\.)?`
    : String.raw`^(\w+)(?:: ?[\w.]+)? ?= ?(?:\w+\.)?`;
  const made = new RegExp(`${assignment}(?:${makers}|create_app)\\(`, "m");
  const byFactory = /^(app|application) ?= ?(?:get|create|make|build|init|setup)_\w+\(/m;
  for (const file of await likelyFiles(project)) {
    const text = (await project.read(file)) ?? "";
    // Before its version 3, a server can load a Dash app only through the Flask app inside it.
    const inDash = isLatest ? /^(\w+) ?= ?app\.server$/m.exec(text) : null;
    const variable = (inDash ?? made.exec(text) ?? (isLatest ? byFactory.exec(text) : null))?.[1];
    const name = variable ?? /^def (create_app|make_app)\(/m.exec(text)?.[1];
    if (!name) continue;
    project.findings.explain(`The app is ${name} in ${project.nameOf(file)}.`);
    const root = await importRootOf(project, file, text);
    const target = `${moduleOf(path.relative(root, file))}:${name}`;
    return { target, isFactory: !variable, ...(root !== "." && { root }) };
  }
  return undefined;
}
