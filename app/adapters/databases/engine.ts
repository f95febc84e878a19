// The scripts run in the engine's own image, and find the dump in $DUMP. They rely on the official images' entry point.

export interface DatabaseEngine {
  name: string;
  port: number;
  dataPath: string;
  /** Where an app finds its address, unless the user names another. */
  variable: string;
  extension: string;
  /** What it holds, in the singular. */
  unit: "table" | "key";
  /** The endings of the files and folders that a backup's dump has beside its own. An import has none. */
  companions?: string[];
  command: string[];
  env(password: string): Record<string, string>;
  url(host: string, password: string): string;
  /** Passes only for the real server, and not for the one that sets up a new data folder. */
  isReady: string;
  /**
   * Reads from $DATABASE_HOST, and prints "holds: N", its units. With $WHOLE_SERVER it takes every database there, and
   * otherwise `app` alone. A line that begins with "warning:" is shown to the user. Each database that it holds is
   * passed to `say_database`.
   */
  dump: string;
  /** Passes each database on $DATABASE_HOST to `say_database`. An engine whose dumps always hold them all has none. */
  list?: string;
  /** Runs before the server starts on a new data folder. */
  beforeLoad?: string;
  /** Fills the running server, and then prints "loaded: N", its units. */
  load: string;
  stop: string;
  /** The server that loads, where it differs from `command`. */
  loadCommand?: string[];
}

/** A plain dump that was cut off at a line's end would load without an error. */
export function requireEnding(header: string, trailer: string): string {
  return `if dump | head -c 2000 | grep -aq '${header}' && ! dump | tail -c 2000 | grep -aq '${trailer}'; then
  fail "The dump is cut short: its last lines are missing."; fi`;
}
