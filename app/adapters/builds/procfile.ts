import { failure } from "~/base/errors";

export interface Procfile {
  web?: string;
  release?: string;
}

/** Other kinds of process are left out: each of those is an app of its own here. */
export function parseProcfile(text: string): Procfile {
  const procfile: Procfile = {};
  for (const [index, line] of text.split("\n").entries()) {
    if (/^\s*(#|$)/.test(line)) continue;
    // eslint-disable-next-line no-control-regex -- they are what is looked for
    if (/[\0\x1b]/.test(line))
      throw failure(
        `Line ${index + 1} of the Procfile has a control character, as text copied from a terminal may. Type it again.`,
      );
    const [, name, command] = /^([\w-]+)\s*:\s*(\S[^\0]*)$/.exec(line.trim()) ?? [];
    if (!name || !command) {
      throw failure(
        `Line ${index + 1} of the Procfile is not a name, a colon and a command. Write it like "web: node server.js".`,
      );
    }
    const kind = name.toLowerCase();
    // The shell would take the words around one for a single word.
    if (/^(web|release)$/.test(kind) && command.replace(/"[^"]*"|'[^']*'/g, "").includes("\u00a0"))
      throw failure(
        `Line ${index + 1} of the Procfile has a no-break space, as pasted text may. Type a plain one.`,
      );
    // Heroku's own PHP servers exist only there, and the PHP image has one.
    if (kind === "release" || (kind === "web" && !command.includes("heroku-php-"))) procfile[kind] = command;
  }
  return procfile;
}
