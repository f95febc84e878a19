/**
 * The arguments that run a user's command. Its whole process group gets SIGTERM, and the trap makes the
 * shell wait for the app's own shutdown instead of dying first and taking the app with it.
 */
export function shellArguments(command: string): string[] {
  return ["/bin/sh", "-c", `trap exit TERM\n${command}`];
}
