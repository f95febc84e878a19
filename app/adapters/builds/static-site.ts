import path from "node:path";
import { packageRoot } from "~/base/system/package-root";
import type { StaticSite } from "./plan";

export const staticServerBundle: string = path.join(packageRoot, "build", "static-server.mjs");

export function staticServerArguments(bundle: string, folder: string, site: StaticSite): string[] {
  return [bundle, folder, site.singlePage ? "single-page" : "pages"];
}
