import { failure } from "~/base/errors";

export interface Procfile {
  web?: string;
  release?: string;
}

/** Reads `web` and `release`. Other process types are ignored, because in Keelson each is a separate app. */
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
    // The shell does not split words at a no-break space.
    if (/^(web|release)$/.test(kind) && command.replace(/"[^"]*"|'[^']*'/g, "").includes("\u00a0"))
      throw failure(
        `Line ${index + 1} of the Procfile has a no-break space, as pasted text may. Type a plain one.`,
      );
    // Heroku's PHP servers exist only on Heroku, and the PHP image has its own server.
    if (kind === "release" || (kind === "web" && !command.includes("heroku-php-"))) procfile[kind] = command;
  }
  return procfile;
}
