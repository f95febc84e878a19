/** How to build an app that has no Dockerfile. Each runtime carries it out in its own way. */
export interface Recipe {
  /** The only files that `install` reads, so that its result can be cached. Null when it needs all the source. */
  dependencyFiles: string[] | null;
  install: string | null;
  build: string | null;
  serve: { command: string } | StaticSite;
  /** Set while building and running, unless the app sets the same name. */
  environment: Record<string, string>;
}

export interface StaticSite {
  /** The first of these that holds an index.html is served. */
  folders: string[];
  /** Unknown paths get index.html, for a router in the browser. */
  singlePage: boolean;
}

export type BuildPlan =
  | { kind: "recipe"; recipe: Recipe }
  /** `file` is a real path inside the repository, though perhaps outside the build context. */
  | { kind: "dockerfile"; file: string };

export function missingSiteMessage(site: StaticSite): string {
  return `The build left no index.html in ${site.folders.join(", ")}. Make the build command write the site there.`;
}
