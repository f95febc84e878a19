import path from "node:path";
import { routes, type Route } from "~/routes/addresses";

export interface Page {
  /** Remix's id for the route. */
  id: string;
  file: string;
  /** With parameters written as `{id}`. */
  address: string;
  isIndex: boolean;
  isInDashboard: boolean;
}

function flatten(list: Route[], base: string, isInDashboard: boolean): Page[] {
  return list.flatMap(({ path: own, file, children }) => {
    const address = path.posix.join(base, own.replace(/:(\w+)/g, "{$1}"));
    const id = `routes/${file.replace(/\.tsx?$/, "")}`;
    return [
      { id, file, address, isIndex: own === "" && !children, isInDashboard },
      ...flatten(children ?? [], address, true),
    ];
  });
}

/** Every route but the API's. */
export const pages = flatten(routes, "/", false).filter(({ file }) => file !== "api.ts");
