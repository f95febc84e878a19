import { failure } from "~/base/errors";

export interface Procfile {
  web?: string;
  release?: string;
  /** A `web` line that starts one of Heroku's PHP servers. Those exist only on Heroku, so the PHP recipe reads it instead. */
  herokuPhp?: string;
  /** The commands of the other process types, by name. */
  others: Map<string, string>;
}

export function parseProcfile(text: string): Procfile {
  const procfile: Procfile = { others: new Map() };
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
    if (kind === "web" && command.includes("heroku-php-")) procfile.herokuPhp = command;
    else if (kind === "web" || kind === "release") procfile[kind] = command;
    else procfile.others.set(name, command);
  }
  return procfile;
}
