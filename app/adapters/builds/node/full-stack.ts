// Frameworks that build either a server or a static site, as their configuration says.
import { failure } from "~/base/errors";
import { unknownStart, type Description, type Framework } from "../framework";
import type { Server } from "../plan";
import type { Project } from "../project";
import { productionStartScript } from "./start";
import { nodeSteps } from "./steps";

const language = "JavaScript";

/** Configuration is code, which must not run here, so it is searched as text without its comments. */
async function configuration(project: Project, ...names: string[]): Promise<string> {
  const files = names.flatMap((name) =>
    ["js", "mjs", "cjs", "ts", "mts"].map((end) => `${name}.config.${end}`),
  );
  return (await project.readAll(files)).replace(/(^|[ \t])\/\/.*|^[ \t]{0,40}(\/\*|\*).*/gm, "");
}

function server(project: Project, fallback: string): Server {
  return { command: productionStartScript(project) ?? fallback };
}

export const nextjs: Framework = {
  id: "nextjs",
  name: "Next.js",
  language,
  matches: (project) => project.dependsOn("next"),
  async describe(project) {
    const isExported = /\boutput:\s*["'`]export["'`]/.test(await configuration(project, "next"));
    return {
      ...(await nodeSteps(project, { build: "next build", environment: { NEXT_TELEMETRY_DISABLED: "1" } })),
      serve: isExported
        ? { folders: ["out", "dist", "build"], singlePage: false }
        : server(project, "next start"),
    };
  },
};

function routerFramework(id: string, name: string, scope: string, build: string): Framework {
  async function serve(project: Project): Promise<Description["serve"]> {
    if (/(?<!\w)ssr:\s*false/.test(await configuration(project, "react-router", "vite")))
      return { folders: ["build/client"], singlePage: true };
    if (productionStartScript(project) || project.dependsOn(`${scope}/serve`))
      return server(project, `${id}-serve build/server/index.js`);
    return unknownStart(
      `This ${name} app has no server for Node.js.`,
      `Add ${scope}/serve to its dependencies`,
    );
  }
  return {
    id,
    name,
    language,
    matches: (project) => project.dependsOn(`${scope}/dev`),
    describe: async (project) => ({ ...(await nodeSteps(project, { build })), serve: await serve(project) }),
  };
}

export const remix = routerFramework("remix", "Remix", "@remix-run", "remix vite:build");
export const reactRouter = routerFramework(
  "react-router",
  "React Router",
  "@react-router",
  "react-router build",
);

export const nuxt: Framework = {
  id: "nuxt",
  name: "Nuxt",
  language,
  matches: (project) => project.dependsOn("nuxt"),
  describe: async (project) => ({
    ...(await nodeSteps(project, { build: "nuxt build", environment: { NUXT_TELEMETRY_DISABLED: "1" } })),
    serve: /\b(nuxt|nuxi) generate/.test(project.script("build") ?? "")
      ? { folders: [".output/public", "dist"], singlePage: false }
      : server(project, "node .output/server/index.mjs"),
  }),
};

/** The adapter that the configuration imports, or else the one that is installed. */
function adapterOf(project: Project, config: string, pattern: RegExp): string | undefined {
  return (pattern.exec(config) ?? pattern.exec(Object.keys(project.dependencies).join(" ")))?.[1];
}

export const sveltekit: Framework = {
  id: "sveltekit",
  name: "SvelteKit",
  language,
  matches: (project) => project.dependsOn("@sveltejs/kit"),
  async describe(project) {
    const config = await configuration(project, "svelte", "vite");
    const adapter = adapterOf(project, config, /@sveltejs\/adapter-([a-z-]+)/);
    const build = "vite build";
    if (adapter === "static") {
      const serve = {
        folders: ["build", "dist", "public"],
        singlePage: /\bfallback:\s*["'](?!404)/.test(config),
      };
      return { ...(await nodeSteps(project, { build })), serve };
    }
    const kitMajor = /\d+/.exec(String(project.dependencies["@sveltejs/kit"]))?.[0];
    const isAuto = adapter === "auto" && kitMajor !== "1";
    if (adapter !== "node" && !isAuto && !productionStartScript(project)) {
      throw failure(
        `This SvelteKit app has ${adapter ? `adapter-${adapter}` : "no adapter"}, which builds no server for Node.js. ` +
          "Use @sveltejs/adapter-node or @sveltejs/adapter-static instead.",
      );
    }
    const environment = {
      // The server needs these to check the origin of a form.
      PROTOCOL_HEADER: "x-forwarded-proto",
      HOST_HEADER: "x-forwarded-host",
      // This variable makes adapter-auto choose adapter-node.
      ...(isAuto && { GCP_BUILDPACKS: "1" }),
    };
    // For any other SvelteKit version, adapter-auto installs adapter-node itself, but does so again in every build.
    const adapterMajor = kitMajor === "2" ? "5" : kitMajor === "3" ? "6" : undefined;
    const lacksAdapter = isAuto && !project.dependsOn("@sveltejs/adapter-node");
    const addedPackage = lacksAdapter && adapterMajor ? `@sveltejs/adapter-node@${adapterMajor}` : undefined;
    return {
      ...(await nodeSteps(project, { build, environment, addedPackage })),
      serve: server(project, "node build/index.js"),
    };
  },
};

export const astro: Framework = {
  id: "astro",
  name: "Astro",
  language,
  matches: (project) => project.dependsOn("astro"),
  async describe(project) {
    const config = await configuration(project, "astro");
    const steps = await nodeSteps(project, {
      build: "astro build",
      environment: { ASTRO_TELEMETRY_DISABLED: "1" },
    });
    if (!/\badapter\b|\boutput:\s*["']server/.test(config))
      return { ...steps, serve: { folders: ["dist", "build", "out"], singlePage: false } };
    const adapter = adapterOf(project, config, /@astrojs\/(node|vercel|netlify|cloudflare)/);
    if (productionStartScript(project) || (adapter === "node" && !/\bmode:\s*["']middleware/.test(config)))
      return { ...steps, serve: server(project, "node dist/server/entry.mjs") };
    const cause = "This Astro app renders on a server, but has no standalone Node.js adapter.";
    return { ...steps, serve: unknownStart(cause, 'Run "npx astro add node"') };
  },
};
