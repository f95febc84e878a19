// Inspects an image's files to learn about the program that the image starts.
import path from "node:path";
import type { ImageFacts } from "../runtime";

export interface ImageFile {
  isExecutable: boolean;
  /** Undefined for a folder or a large file. */
  text: string | undefined;
}

/** Follows links. Undefined where there is no such file. */
export type ReadFile = (file: string) => Promise<ImageFile | undefined>;

export interface StartConfig {
  entrypoint: string[];
  cmd: string[];
  user: string;
  workingDir: string;
  /** The image's `PATH`. */
  searchPath: string;
}

/** Init programs that work only as process 1. tini and dumb-init are not listed: they work under Keelson's init. */
const init = String.raw`(?:(?:/usr)?/sbin/init|/init|(?:\S*/)?(?:s6-overlay-suexec|systemd|runit-init|openrc-init|my_init))`;
const isInit = new RegExp(`^${init}$`);
/** Indented lines do not count, because they may be in a branch that is never taken. */
const execsInit = new RegExp(String.raw`^exec\s+["']?${init}["']?(?:\s|$)`, "m");

/** `script` is the program's text, if it is a script. Many images have an ordinary script named `/init`. */
function startsInit([program = "", flag, inline = ""]: string[], script = ""): boolean {
  if (flag === "-c") return execsInit.test(inline) || isInit.test(inline.trim());
  if (program === "/init" && script) return script.includes("s6-overlay") || execsInit.test(script);
  return isInit.test(program) || execsInit.test(script);
}

async function locate(program: string, config: StartConfig, read: ReadFile): Promise<[string, ImageFile?]> {
  const folders = program.includes("/") ? [""] : config.searchPath.split(":");
  for (const folder of folders) {
    const file = path.posix.resolve("/", config.workingDir, folder, program);
    const found = await read(file);
    if (found || folders.length === 1) return [file, found];
  }
  return [program];
}

async function faultOf(
  file: string,
  found: ImageFile | undefined,
  read: ReadFile,
): Promise<string | undefined> {
  const starts = `The image starts with ${file}`;
  if (!found) return `${starts}, but has no such file. Copy it in, or correct the image's ENTRYPOINT or CMD.`;
  if (!found.isExecutable)
    return `${starts}, which is not executable. Run chmod +x on it and commit that, or copy it with COPY --chmod=755.`;
  const [firstLine = ""] = found.text?.split("\n", 1) ?? [];
  if (firstLine.startsWith("\uFEFF#!"))
    return `${starts}, which has a byte order mark before its #! line. Save it as UTF-8 without one.`;
  if (!firstLine.startsWith("#!"))
    return /^[^\0\uFFFD]+$/.test(found.text ?? "")
      ? `${starts}, a script that names no interpreter. Give it a first line such as #!/bin/sh.`
      : undefined;
  if (firstLine.endsWith("\r"))
    return `${starts}, which has Windows line endings (CRLF). Save it with LF endings, and keep them with the line "* text=auto eol=lf" in .gitattributes.`;
  const [interpreter = ""] = firstLine.slice(2).trim().split(/\s/);
  return interpreter.startsWith("/") && !(await read(interpreter))
    ? `${starts}, whose first line asks for ${interpreter}, which the image does not have. Install that, or name another interpreter.`
    : undefined;
}

async function userFault({ user }: StartConfig, read: ReadFile): Promise<ImageFacts["fault"]> {
  const [name = ""] = user.split(":");
  if (/^\d*$/.test(name)) return null;
  const accounts = (await read("/etc/passwd"))?.text ?? "";
  if (accounts.split("\n").some((line) => line.startsWith(`${name}:`))) return null;
  const message = `The image runs as the user ${name}, which its /etc/passwd does not have. Add that user before the USER line, or give USER a number.`;
  return { in: "user", file: "/etc/passwd", message };
}

export async function examineStart(
  config: StartConfig,
  read: ReadFile,
): Promise<Pick<ImageFacts, "hasShell" | "ownInit" | "fault">> {
  const { entrypoint, cmd } = config;
  const hasShell = Boolean(await read("/bin/sh"));
  const [program] = [...entrypoint, ...cmd];
  const source = entrypoint.length > 0 ? "entrypoint" : "cmd";
  if (!program) {
    const message = "The image has neither ENTRYPOINT nor CMD. Give the app a start command in its settings.";
    return { hasShell, ownInit: null, fault: { in: source, file: null, message } };
  }
  const [file, found] = await locate(program, config, read);
  const script = found?.text?.startsWith("#!") ? found.text : "";
  const first = entrypoint.length > 0 ? entrypoint : cmd;
  // Only an entry point that is a script is likely to end by running its arguments.
  const cmdIsInit = Boolean(script) && entrypoint.length > 0 && startsInit(cmd);
  const message = await faultOf(file, found, read);
  return {
    hasShell,
    ownInit: startsInit(first, script) ? source : cmdIsInit ? "cmd" : null,
    fault: (await userFault(config, read)) ?? (message ? { in: source, file, message } : null),
  };
}
