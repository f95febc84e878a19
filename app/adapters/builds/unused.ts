// Files that say how to build or run the app somewhere else. The user is told of each, since they may expect it to count.
import { valueAt, type Project } from "./project";
import { pinnedTools } from "./versions";

const otherPlatforms: Record<string, string[]> = {
  Railpack: ["railpack.json"],
  Railway: ["railway.json", "railway.toml"],
  Nixpacks: ["nixpacks.toml"],
  Render: ["render.yaml"],
  "Fly.io": ["fly.toml"],
  Vercel: ["vercel.json"],
  Netlify: ["netlify.toml", "_redirects", "public/_redirects"],
  "Heroku's containers": ["heroku.yml"],
  "Docker Compose": ["compose.yaml", "compose.yml", "docker-compose.yml", "docker-compose.yaml"],
  Conda: ["environment.yml"],
  "Streamlit's own hosting": ["packages.txt"],
  Caddy: ["Caddyfile"],
  nginx: ["nginx.conf"],
};

const startCommands = [
  { file: "railpack.json", format: "JSON5", keys: ["deploy", "startCommand"] },
  { file: "railway.json", format: "JSON5", keys: ["deploy", "startCommand"] },
  { file: "railway.toml", format: "TOML", keys: ["deploy", "startCommand"] },
  { file: "nixpacks.toml", format: "TOML", keys: ["start", "cmd"] },
] as const;

/** The start command in another platform's file. It is the last resort, for an app that says nothing else. */
export async function foreignStartCommand(project: Project): Promise<string | undefined> {
  for (const { file, format, keys } of project.findings.isLatest ? startCommands : []) {
    const command = valueAt(await project.parse(file, format), ...keys);
    if (typeof command !== "string" || !command.trim() || command.includes("\0")) continue;
    project.findings.explain(
      `The start command is that of ${file}, because nothing else says how the app starts.`,
    );
    project.findings.usedFiles.add(file);
    return command;
  }
  return undefined;
}

/** Call it after the recipe has been made, when it is known what that has read. */
export async function noteUnusedFiles(project: Project): Promise<void> {
  const { findings } = project;
  for (const [platform, files] of Object.entries(otherPlatforms)) {
    for (const file of await project.readable(files)) {
      const part = findings.usedFiles.has(file) ? `The rest of ${file}` : file;
      findings.ignore(`${part} is for ${platform}, and is not used.`);
    }
  }
  for (const [name, { source }] of await pinnedTools(project)) {
    if (!findings.suppliedTools.has(name))
      findings.ignore(
        `${source} also lists ${name}, which is not installed. If the app needs it, add it to the system packages, or use a Dockerfile.`,
      );
  }
}
