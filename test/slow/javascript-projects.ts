// These frameworks' generators download their templates from a git host, so each has the smallest project of its guide.
import type { Files } from "../support/repository";
import { json } from "./deploying";

const manifest = (scripts: object, dependencies: object): Files => ({
  "package.json": json({ private: true, type: "module", scripts, dependencies }),
});

const routerRoot = (from: string): string => `
import { Scripts } from "${from}";
export default function App() {
  return <html><body><h1>Hello from a route</h1><Scripts /></body></html>;
}`;

export const hono: Files = {
  ...manifest({ dev: "tsx watch src/index.ts" }, { hono: "^4", "@hono/node-server": "^1", tsx: "^4" }),
  "src/index.ts": `
import { serve } from "@hono/node-server";
import { Hono } from "hono";
serve({ fetch: new Hono().get("/", (c) => c.text("Hello Hono!")).fetch, port: 3000 });`,
};

export const remix: Files = {
  ...manifest(
    { build: "remix vite:build", start: "remix-serve ./build/server/index.js" },
    {
      ...Object.fromEntries(["dev", "node", "react", "serve"].map((name) => [`@remix-run/${name}`, "^2"])),
      isbot: "^4",
      react: "^18",
      "react-dom": "^18",
      vite: "^6",
    },
  ),
  "vite.config.js":
    'import { vitePlugin } from "@remix-run/dev";\nexport default { plugins: [vitePlugin()] };',
  "app/root.tsx": routerRoot("@remix-run/react"),
  "app/routes/_index.tsx": "export default () => null;",
  "tsconfig.json": json({ compilerOptions: { jsx: "react-jsx" } }),
};

export const reactRouter: Files = {
  ...manifest(
    { build: "react-router build" },
    {
      ...Object.fromEntries(["dev", "node", "serve"].map((name) => [`@react-router/${name}`, "latest"])),
      "react-router": "latest",
      isbot: "^5",
      react: "^19",
      "react-dom": "^19",
      vite: "^8",
    },
  ),
  "vite.config.js":
    'import { reactRouter } from "@react-router/dev/vite";\nexport default { plugins: [reactRouter()] };',
  "app/root.tsx": routerRoot("react-router"),
  "app/routes.ts": 'export default [{ index: true, file: "home.tsx" }];',
  "app/home.tsx": "export default () => null;",
  "tsconfig.json": json({ compilerOptions: { jsx: "react-jsx" } }),
};

export const nuxt: Files = {
  ...manifest({ build: "nuxt build", postinstall: "nuxt prepare" }, { nuxt: "latest" }),
  "nuxt.config.ts": "export default defineNuxtConfig({});",
  "app/app.vue": "<template><h1>Hello Nuxt</h1></template>",
};

export const astro: Files = {
  ...manifest({ start: "astro dev", build: "astro build" }, { astro: "latest" }),
  "src/pages/index.astro": "<h1>Hello Astro</h1>",
};

export const astroServer: Files = {
  ...manifest({ build: "astro build" }, { astro: "latest", "@astrojs/node": "latest" }),
  "astro.config.mjs":
    'import node from "@astrojs/node";\nexport default { output: "server", adapter: node({ mode: "standalone" }) };',
  "src/pages/index.astro": "<h1>Asked by {Astro.request.method}</h1>",
};

/** The app needs a sibling that must be built first, a package from npm, and its own install script. */
export function workspace(
  siblingVersion: string,
  top: object = { workspaces: ["apps/*", "packages/*"] },
): Files {
  return {
    "package.json": json({ name: "top", private: true, ...top }),
    ".gitignore": "node_modules\n.pnp.*\n.yarn\n",
    "packages/words/package.json": json({
      name: "words",
      version: "1.0.0",
      main: "built.js",
      scripts: { build: "cp source.js built.js" },
    }),
    "packages/words/source.js": 'module.exports = "from a sibling";',
    "apps/web/package.json": json({
      name: "web",
      version: "1.0.0",
      scripts: { start: "node server.js", postinstall: "cp template.js server.js" },
      dependencies: { words: siblingVersion },
      devDependencies: { ms: "^2" },
    }),
    "apps/web/.gitignore": "server.js\n",
    "apps/web/template.js": `require("http")
      .createServer((_, response) => response.end(require("ms")(60000) + " " + require("words")))
      .listen(process.env.PORT);`,
  };
}
