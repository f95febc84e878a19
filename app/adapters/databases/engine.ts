// The scripts run in the engine's own image, and find the dump in $DUMP. They rely on the official images' entry point.

export interface DatabaseEngine {
  name: string;
  port: number;
  dataPath: string;
  /** The variable in which an app finds the database's address, unless the user chooses another. */
  variable: string;
  extension: string;
  /** What is counted to describe the database's content. */
  unit: "table" | "key";
  /** The suffixes of the extra files and folders that a backup writes beside the dump. An import has none. */
  companions?: string[];
  command: string[];
  env(password: string): Record<string, string>;
  url(host: string, password: string): string;
  /** Succeeds only for the real server, and not for the temporary one that initialises a new data folder. */
  isReady: string;
  /**
   * Dumps from $DATABASE_HOST, and prints "holds: N", where N counts `unit`. With $WHOLE_SERVER it dumps every database
   * on the server, and otherwise only `app`. A line that begins with "warning:" is shown to the user. The name of each
   * dumped database is passed to `say_database`.
   */
  dump: string;
  /** Passes each database on $DATABASE_HOST to `say_database`. Not set if the engine always dumps all of them. */
  list?: string;
  /** Runs before the server starts on a new data folder. */
  beforeLoad?: string;
  /** Loads the dump into the running server, and then prints "loaded: N", where N counts `unit`. */
  load: string;
  stop: string;
  /** The server's command while a dump is loaded, if it differs from `command`. */
  loadCommand?: string[];
}

/** Checks for the trailer, because a plain dump truncated at the end of a line would load without an error. */
export function requireEnding(header: string, trailer: string): string {
  return `if dump | head -c 2000 | grep -aq '${header}' && ! dump | tail -c 2000 | grep -aq '${trailer}'; then
  fail "The dump is cut short: its last lines are missing."; fi`;
}
