export function quoteForShell(word: string): string {
  return /^[\w./@:-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** Joins the commands into one that stops at the first failure. Returns null if there are none. */
export function inTurn(...commands: (string | false | null | undefined)[]): string | null {
  return commands.filter(Boolean).join(" && ") || null;
}

export function inFolder(folder: string, command: string): string {
  if (folder === "." || folder === "") return command;
  return `(cd ${quoteForShell(/^\.\.?(\/|$)/.test(folder) ? folder : `./${folder}`)} && ${command})`;
}
