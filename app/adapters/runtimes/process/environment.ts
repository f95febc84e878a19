import path from "node:path";

/** What installs need to reach a package registry from behind a proxy or a mirror. */
const networkVariables =
  /^(https?_proxy|no_proxy|npm_config_registry|node_extra_ca_certs|ssl_cert_(file|dir))$/i;

/** A clean environment: nothing of Keelson's settings or secrets is in it. */
export function appEnvironment(appFolder: string, home: string): Record<string, string> {
  const programs = [
    path.join(appFolder, "node_modules", ".bin"),
    path.dirname(process.execPath),
    process.env.PATH,
  ];
  return { PATH: programs.join(path.delimiter), HOME: home, LANG: "C.UTF-8" };
}

export function buildEnvironment(appFolder: string, home: string): Record<string, string | undefined> {
  const inherited = Object.entries(process.env).filter(([name]) => networkVariables.test(name));
  return {
    ...Object.fromEntries(inherited),
    ...appEnvironment(appFolder, home),
    CI: "true",
    FORCE_COLOR: "1",
  };
}
