import path from "node:path";

/** Images declare these to get scratch space, and not to keep anything. */
const scratch = /^\/(tmp|run|dev|sys|var\/(tmp|run|cache))(\/|$)/;

/**
 * The image's `VOLUME` paths where the app has no volume. One on a parent folder does not do, since Docker mounts a
 * temporary volume over the path.
 */
export function unkeptPaths(declared: string[], volumes: { path: string }[] = []): string[] {
  const paths = new Set(declared.map((one) => path.posix.resolve("/", one)));
  return [...paths].filter((one) => !scratch.test(one) && !volumes.some((volume) => volume.path === one));
}

export function unkeptWarning(folder: string): string {
  return `The image keeps data in ${folder}, where the app has no volume. What it writes there is lost at each restart and deploy, and is not backed up.`;
}
