import type { Project } from "../project";

/** Configuration is code, which must not run here, so it is searched as text without its comments. */
export async function configuration(project: Project, ...names: string[]): Promise<string> {
  const files = names.flatMap((name) =>
    ["js", "mjs", "cjs", "ts", "mts"].map((end) =>
      name.startsWith(".") ? `${name}.${end}` : `${name}.config.${end}`,
    ),
  );
  return (await project.readAll(files)).replace(/(^|[ \t])\/\/.*|^[ \t]{0,40}(\/\*|\*).*/gm, "");
}

/** The folder that a configuration names under this key, as in `outDir: "www"`, before the usual ones. */
export function configuredFolders(project: Project, config: string, key: string, usual: string[]): string[] {
  const named = new RegExp(`\\b${key}["']?:\\s*["'](?:\\./)?(\\w[\\w./-]{0,100}?)/?["']`).exec(config)?.[1];
  if (!named || named === usual[0] || named.includes("..") || !project.findings.isLatest) return usual;
  project.findings.explain(`The site is built into ${named}, because the configuration says so.`);
  return [...new Set([named, ...usual])];
}
