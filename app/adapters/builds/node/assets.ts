import { inTurn } from "../commands";
import type { Description } from "../framework";
import type { Install } from "../plan";
import type { Project } from "../project";
import { nodeSteps } from "./steps";

function joinInstalls(first: Install, second: Install): Install {
  const command = `${first.command} && ${second.command}`;
  const folders = [...(first.folders ?? []), ...(second.folders ?? [])];
  if (!first.files || !second.files) return { command, files: null, folders };
  return { ...second, command, folders, files: [...first.files, ...second.files] };
}

/** Adds Node to an app in another language, if it has scripts and styles to install or build. */
export async function withNodeAssets(project: Project, app: Description): Promise<Description> {
  if (!project.manifest) return app;
  const node = await nodeSteps(project, {}, { top: project, members: [] });
  if (!node.install && !node.build) return app;
  const borrowed = {
    image: node.image.base,
    from: "/usr/local",
    to: "/opt/node",
    programFolder: "/opt/node/bin",
  };
  return {
    ...app,
    image: {
      ...app.image,
      borrowed: [...(app.image.borrowed ?? []), borrowed],
      setup: [...(app.image.setup ?? []), ...(node.image.setup ?? [])],
    },
    tools: [...app.tools, ...node.tools],
    install:
      app.install && node.install ? joinInstalls(app.install, node.install) : (app.install ?? node.install),
    // Node's build runs first, because the app's own build may need its output.
    build: inTurn(node.build, app.build),
    programFolders: [...(app.programFolders ?? []), ...(node.programFolders ?? [])],
    environment: { ...node.environment, ...app.environment },
  };
}
