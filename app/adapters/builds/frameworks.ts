import path from "node:path";
import { packageRoot } from "~/base/system/package-root";
import type { Framework } from "./framework";
import { cmake, meson } from "./languages/cpp";
import { dotnet } from "./languages/dotnet";
import { elixir, gleam, phoenix } from "./languages/elixir";
import { go } from "./languages/go";
import { gradle } from "./languages/java-gradle";
import { maven } from "./languages/java-maven";
import { jekyll } from "./languages/jekyll";
import { laravel, php, symfony } from "./languages/php";
import { django } from "./languages/python/django";
import { asgi, fastapi, flask, gradio, python, streamlit, wsgi } from "./languages/python/servers";
import { mkdocs, pelican, sphinx } from "./languages/python/sites";
import { rails, ruby } from "./languages/ruby";
import { rust } from "./languages/rust";
import { shell } from "./languages/shell";
import { hugo, mdBook, zola } from "./languages/site-programs";
import { deno } from "./node/deno";
import {
  angular,
  astro,
  nextjs,
  nuxt,
  reactRouter,
  remix,
  sveltekit,
  tanstackStart,
} from "./node/full-stack";
import { nx, turborepo } from "./node/monorepos";
import { bun, express, fastify, hono, nestjs, node, procfile } from "./node/servers";
import { siteGenerators } from "./node/site-generators";
import { singlePageApp, staticSite, vite } from "./node/sites";
import type { StaticSite } from "./plan";

/** Tried in order, so the more specific frameworks come first. */
export const frameworks: Framework[] = [
  // These often have a package.json too, for their scripts and styles.
  laravel,
  symfony,
  rails,
  django,
  phoenix,
  hugo,
  jekyll,
  deno,
  nx,
  turborepo,
  nextjs,
  remix,
  reactRouter,
  nuxt,
  sveltekit,
  astro,
  tanstackStart,
  nestjs,
  fastify,
  hono,
  express,
  bun,
  node,
  streamlit,
  gradio,
  fastapi,
  asgi,
  wsgi,
  flask,
  go,
  rust,
  maven,
  gradle,
  dotnet,
  elixir,
  gleam,
  php,
  mkdocs,
  sphinx,
  pelican,
  python,
  ruby,
  angular,
  ...siteGenerators,
  zola,
  mdBook,
  cmake,
  meson,
  vite,
  procfile,
  staticSite,
  singlePageApp,
  shell,
];

export const staticServerBundle: string = path.join(packageRoot, "build", "static-server.mjs");

export function staticServerArguments(bundle: string, folder: string, site: StaticSite): string[] {
  return [bundle, folder, site.singlePage === true ? "single-page" : site.singlePage || "pages"];
}
