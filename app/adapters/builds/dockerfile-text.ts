// A Dockerfile saved in an app's settings has no folder around it, so it names its build context and its .dockerignore
// rules in special comments.
import { readFile, stat } from "node:fs/promises";
import { failure } from "~/base/errors";
import { decodeText } from "~/base/text";

const maxDockerfileBytes = 1024 * 1024;

/** `context` is the path from the root folder to the build context. `ignore` adds a line to .dockerignore. */
type Directive = "context" | "ignore";

export function directive(name: Directive, value: string): string {
  return `# keelson-${name}: ${value}`;
}

export function directivesIn(dockerfile: string, name: Directive): string[] {
  const start = directive(name, "");
  return dockerfile
    .split("\n")
    .filter((line) => line.startsWith(start))
    .map((line) => line.slice(start.length).trim());
}

function checkSize(bytes: number): void {
  if (bytes > maxDockerfileBytes)
    throw failure("The Dockerfile is larger than 1 MiB, which is the limit. Make it smaller.");
}

/** Browsers send a text area's line ends as CRLF. */
export function tidyDockerfile(text: string): string {
  checkSize(Buffer.byteLength(text));
  if (!/^[ \t\uFEFF]{0,80}FROM\s/im.test(text))
    throw failure("The Dockerfile in the app's settings has no FROM line. Add one, or clear that setting.");
  return text.replace(/^\uFEFF/, "").replace(/\r\n?/g, "\n");
}

export async function readDockerfile(file: string): Promise<string> {
  checkSize((await stat(file)).size);
  return decodeText(await readFile(file));
}
