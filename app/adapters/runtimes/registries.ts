import type { Login } from "../git/route";

/** By the registry's canonical host. */
export type RegistryLogins = Map<string, Login>;

const defaultRegistry = "docker.io";

/** Docker Hub goes by several names. */
export function canonicalRegistry(host: string = defaultRegistry): string {
  const name = host.toLowerCase().replace(/:443$/, "");
  return name.endsWith(`.${defaultRegistry}`) || name === "hub.docker.com" ? defaultRegistry : name;
}

/** The registry's host. By Docker's rule, the first part of an image name is a host if it looks like one. */
export function registryOf(image: string): string | undefined {
  const [first = "", ...rest] = image.split("/");
  return rest.length > 0 && /[.:A-Z]|^localhost$/.test(first) ? first : undefined;
}
