// Frameworks that build either a server or a static site, as their configuration says.
import path from "node:path";
import { failure } from "~/base/errors";
import { inTurn, quoteForShell } from "../commands";
import { unknownStart, type Description, type Framework, type OwnCommands } from "../framework";
import type { Server } from "../plan";
import { valueAt, type Project } from "../project";
import { configuration, configuredFolders } from "./configuration";
import { majorOf } from "./libraries";
import { productionStartScript } from "./start";
import { describeNode, nodeSteps } from "./steps";
import { workspaceOf } from "./workspace";

const language = "JavaScript";

async function server(project: Project, fallback: string): Promise<Server> {
  return { command: (await productionStartScript(project)) ?? fallback };
}

const standaloneServer: Server = {
  command: 'HOSTNAME="$HOST" node next-server.js',
  commandWithoutImage: "next start",
};

/**
 * Next.js and its compiler take over 250 MB, of which its server needs a tenth. A standalone build says which files
 * those are, and only they are kept. The server stays in the app's own folder, so that relative paths still hold.
 */
function withStandaloneServer({ image: { slim, ...image }, ...app }: Description): Description {
  if (!slim) return { ...app, image };
  const bulk = "'(' -path '*node_modules/next' -o -path '*node_modules/@next/swc-*' ')'";
  const traced = ".next/standalone/node_modules";
  return {
    ...app,
    image: {
      ...image,
      environment: { ...image.environment, NEXT_PRIVATE_STANDALONE: "true" },
      slim: {
        ...slim,
        prune: inTurn(slim.prune, `find node_modules -type d ${bulk} -prune -exec rm -rf {} +`) ?? undefined,
        arrange: `cp .next/standalone/server.js next-server.js && find ${traced} -type f ! -path '*node_modules/next/*' -delete`,
        steady: { from: traced, to: "node_modules" },
        exclude: [...(slim.exclude ?? []), ".next/standalone"],
      },
    },
  };
}

async function canBeStandalone(
  project: Project,
  own: OwnCommands,
  config: string,
  serve: Description["serve"],
): Promise<boolean> {
  const hasOwnCommands = [own.install, own.build, own.start, ...own.others].some(
    (command) => command !== null,
  );
  const isPlain = "command" in serve && serve.command === "next start";
  const hasOwnPaths =
    /\bdistDir\b|outputFileTracing(Root|Excludes)|\broot:|\boutput:\s*(?!\s|["']standalone)/.test(config);
  const isRecent = project.findings.isLatest && (majorOf(project, "next") ?? 14) >= 14;
  return (
    isRecent &&
    isPlain &&
    !hasOwnCommands &&
    !hasOwnPaths &&
    (await workspaceOf(project)).members.length === 0
  );
}

export const nextjs: Framework = {
  id: "nextjs",
  name: "Next.js",
  language,
  matches: (project) => project.showsDependency("next"),
  async describe(project, own) {
    const config = await configuration(project, "next");
    const isExported = /\boutput:\s*["'`]export["'`]/.test(config);
    const serve = isExported
      ? {
          folders: configuredFolders(project, config, "distDir", ["out", "dist", "build"]),
          singlePage: false,
        }
      : await server(project, "next start");
    const isStandalone = await canBeStandalone(project, own, config, serve);
    const app = await describeNode(project, own, isStandalone ? standaloneServer : serve, {
      build: "next build",
      environment: { NEXT_TELEMETRY_DISABLED: "1" },
      compilerCaches: [".next/cache"],
    });
    if (!isStandalone) return app;
    project.findings.explain(
      "Next.js's standalone server runs in place of next start, because it needs a far smaller image.",
    );
    return withStandaloneServer(app);
  },
};

function routerFramework(id: string, name: string, scope: string, build: string): Framework {
  async function serve(project: Project): Promise<Description["serve"]> {
    if (/(?<!\w)ssr:\s*false/.test(await configuration(project, "react-router", "vite")))
      return { folders: ["build/client"], singlePage: true };
    if ((await productionStartScript(project)) || project.dependsOn(`${scope}/serve`))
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
    matches: (project) => project.showsDependency(`${scope}/dev`),
    describe: async (project, own) => describeNode(project, own, await serve(project), { build }),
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
  matches: (project) => project.showsDependency("nuxt"),
  async describe(project, own) {
    const isVersion2 = project.findings.isLatest && majorOf(project, "nuxt") === 2;
    const serve = /\b(nuxt|nuxi) generate/.test(project.script("build") ?? "")
      ? { folders: [".output/public", "dist"], singlePage: false }
      : await server(project, isVersion2 ? "nuxt start" : "node .output/server/index.mjs");
    return describeNode(project, own, serve, {
      build: "nuxt build",
      environment: { NUXT_TELEMETRY_DISABLED: "1" },
    });
  },
};

/** The adapter that the configuration imports, or else the one that is installed. */
function adapterOf(project: Project, config: string, pattern: RegExp): string | undefined {
  return (pattern.exec(config) ?? pattern.exec(Object.keys(project.dependencies).join(" ")))?.[1];
}

export const sveltekit: Framework = {
  id: "sveltekit",
  name: "SvelteKit",
  language,
  matches: (project) => project.showsDependency("@sveltejs/kit"),
  async describe(project, own) {
    const config = await configuration(project, "svelte", "vite");
    const adapter = adapterOf(project, config, /@sveltejs\/adapter-([a-z-]+)/);
    const build = "vite build";
    if (adapter === "static") {
      const serve = {
        folders: configuredFolders(project, config, "pages", ["build", "dist", "public"]),
        singlePage: /\bfallback:\s*["'](?!404)/.test(config),
      };
      return describeNode(project, own, serve, { build });
    }
    const kitMajor = /\d+/.exec(String(project.dependencies["@sveltejs/kit"]))?.[0];
    const isAuto = adapter === "auto" && kitMajor !== "1";
    if (adapter !== "node" && !isAuto && !(await productionStartScript(project))) {
      throw failure(
        `This SvelteKit app has ${adapter ? `adapter-${adapter}` : "no adapter"}, which builds no server for Node.js. ` +
          "Use @sveltejs/adapter-node or @sveltejs/adapter-static instead.",
      );
    }
    const environment = {
      // The server needs these to check the origin of a form.
      PROTOCOL_HEADER: "x-forwarded-proto",
      HOST_HEADER: "x-forwarded-host",
      ...(project.findings.isLatest && { ADDRESS_HEADER: "x-forwarded-for" }),
      // This variable makes adapter-auto choose adapter-node.
      ...(isAuto && { GCP_BUILDPACKS: "1" }),
    };
    // For any other SvelteKit version, adapter-auto installs adapter-node itself, but does so again in every build.
    const adapterMajor = kitMajor === "2" ? "5" : kitMajor === "3" ? "6" : undefined;
    const lacksAdapter = isAuto && !project.dependsOn("@sveltejs/adapter-node");
    const addedPackage = lacksAdapter && adapterMajor ? `@sveltejs/adapter-node@${adapterMajor}` : undefined;
    return describeNode(project, own, await server(project, "node build/index.js"), {
      build,
      environment,
      addedPackage,
    });
  },
};

async function serveAstro(project: Project): Promise<Description["serve"]> {
  const config = await configuration(project, "astro");
  if (!/\badapter\b|\boutput:\s*["']server/.test(config))
    return {
      folders: configuredFolders(project, config, "outDir", ["dist", "build", "out"]),
      singlePage: false,
    };
  const adapter = adapterOf(project, config, /@astrojs\/(node|vercel|netlify|cloudflare)/);
  if (
    (await productionStartScript(project)) ||
    (adapter === "node" && !/\bmode:\s*["']middleware/.test(config))
  )
    return server(project, "node dist/server/entry.mjs");
  const cause = "This Astro app renders on a server, but has no standalone Node.js adapter.";
  return unknownStart(cause, 'Run "npx astro add node"');
}

export const astro: Framework = {
  id: "astro",
  name: "Astro",
  language,
  matches: (project) => project.showsDependency("astro"),
  describe: async (project, own) =>
    describeNode(project, own, await serveAstro(project), {
      build: "astro build",
      environment: { ASTRO_TELEMETRY_DISABLED: "1" },
    }),
};

export const tanstackStart: Framework = {
  id: "tanstack-start",
  name: "TanStack Start",
  language,
  since: 2,
  refines: ["node"],
  matches: (project) =>
    project.showsDependency("@tanstack/react-start", "@tanstack/solid-start", "@tanstack/start"),
  async describe(project, own) {
    const options = { build: "vite build" };
    const hasNitro =
      /\bnitro(V2Plugin)?\(/.test(await configuration(project, "vite")) || project.dependsOn("vinxi");
    if (hasNitro || own.start || (await productionStartScript(project)))
      return describeNode(project, own, await server(project, "node .output/server/index.mjs"), options);
    if (project.dependsOn("@cloudflare/vite-plugin", "@netlify/vite-plugin-tanstack-start")) {
      const cause = "This TanStack Start app is built for another host's runtime, and not for Node.js.";
      return describeNode(project, own, unknownStart(cause, "Use Nitro's Vite plugin instead"), options);
    }
    project.findings.explain("srvx serves it, because the build makes a request handler and no server.");
    const command = 'srvx --prod --host "$HOST" --port "$PORT" --static ../client dist/server/server.js';
    const addedPackage = project.dependsOn("srvx") ? undefined : "srvx@0.9";
    // With no `runs` nothing is pruned, so the added package stays.
    return { ...(await nodeSteps(project, { ...options, addedPackage })), serve: { command } };
  },
};

/** The application in angular.json, with the options of its build. */
async function angularApplication(project: Project): Promise<{ name: string; options: unknown }> {
  const workspace = await project.parse("angular.json", "JSON5");
  const all = Object.entries(valueAt(workspace, "projects") ?? {}).filter(
    ([name, entry]) => valueAt(entry, "projectType") === "application" && !name.endsWith("-e2e"),
  );
  const words = (project.script("build") ?? "").split(/[\s=]+/);
  const [name, entry] =
    all.find(([one]) => words.includes(one) || one === valueAt(workspace, "defaultProject")) ?? all[0] ?? [];
  if (!name)
    throw failure("angular.json has no application, only libraries. Set the root folder to an app's.");
  if (all.length > 1)
    project.findings.warn(
      `angular.json has several applications, of which ${name} is served. To serve another, set the build command and the output folder.`,
    );
  const build = valueAt(valueAt(entry, "architect") ?? valueAt(entry, "targets"), "build");
  return {
    name,
    options: {
      ...(valueAt(build, "options") as object),
      ...(valueAt(build, "configurations", "production") as object),
    },
  };
}

export const angular: Framework = {
  id: "angular",
  name: "Angular",
  language,
  since: 2,
  // With a start script of its own it is a Node.js server that serves the built files.
  matches: async (project) => !(await productionStartScript(project)) && project.showsFile("angular.json"),
  async describe(project, own) {
    const { name, options } = await angularApplication(project);
    const output = valueAt(options, "outputPath");
    const text = (value: unknown): string | undefined => (typeof value === "string" ? value : undefined);
    const base = path.normalize(text(output) ?? text(valueAt(output, "base")) ?? `dist/${name}`);
    const browser = path.join(base, text(valueAt(output, "browser")) ?? "browser");
    const hasServer = Boolean(valueAt(options, "ssr")) && valueAt(options, "outputMode") !== "static";
    const serve = hasServer
      ? { command: `node ${quoteForShell(`./${path.join(base, "server/server.mjs")}`)}` }
      : { folders: [...new Set([browser, base])], singlePage: true };
    return describeNode(project, own, serve, {
      build: `ng build ${quoteForShell(name)}`,
      compilerCaches: [".angular/cache"],
      // The edge passes on only requests for the app's own addresses.
      environment: { NG_CLI_ANALYTICS: "false", ...(hasServer && { NG_ALLOWED_HOSTS: "*" }) },
    });
  },
};
