import { randomUUID } from "node:crypto";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { docker } from "./engine";
import { listen } from "./http";
import { pushImage, registryLogin, startRegistry } from "./registry";

export interface Hub {
  address: string;
  /** How long the first question about each image waits. */
  delayMs: number;
  /** The repositories whose manifest has been fetched with a token. */
  pulled: string[];
  /** Returns the name to pull it by, which the engine does not have. A repository under `private/` needs the login. */
  publish(localImage: string, repository: string): Promise<string>;
}

/** A real registry behind Docker Hub's way of asking: a 401 names where to get a token, which opens one repository. */
export async function startHub(): Promise<Hub> {
  const store = await startRegistry();
  const login = `Basic ${btoa(`${registryLogin.username}:${registryLogin.password}`)}`;
  const scopes = new Map<string, string[]>();
  const waits = new Map<string, Promise<void>>();

  const server = http.createServer(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url!, "http://hub");
    const json = (status: number, body: object, headers = {}) =>
      response
        .writeHead(status, { "content-type": "application/json", ...headers })
        .end(JSON.stringify(body));
    if (pathname === "/token") {
      // Clients try OAuth's POST first, and fall back on this answer.
      if (request.method !== "GET") return json(404, {});
      const { authorization = login } = request.headers;
      if (authorization !== login) return json(401, { details: "incorrect username or password" });
      const token = randomUUID();
      const isOpen = (scope: string) => request.headers.authorization || !scope.includes(":private/");
      scopes.set(token, searchParams.getAll("scope").filter(isOpen));
      return json(200, { token, expires_in: 300 });
    }
    const [, repository, kind] = /^\/v2\/(.+)\/(manifests|blobs)\/[^/]+$/.exec(pathname) ?? [];
    const scope = `repository:${repository}:pull`;
    const granted = scopes.get(request.headers.authorization?.replace("Bearer ", "") ?? "");
    if (!granted || (repository && !granted.includes(scope))) {
      const challenge = `Bearer realm="http://${hub.address}/token",service="hub"${repository ? `,scope="${scope}"` : ""}${granted ? ',error="insufficient_scope"' : ""}`;
      const errors = [{ code: "UNAUTHORIZED", message: "authentication required" }];
      return json(401, { errors }, { "www-authenticate": challenge });
    }
    if (kind === "manifests") {
      if (!waits.has(repository!)) waits.set(repository!, sleep(hub.delayMs));
      await waits.get(repository!);
      hub.pulled.push(repository!);
    }
    const options = { method: request.method, headers: { ...request.headers, authorization: login } };
    http
      .request(`http://${store.address}${request.url}`, options, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode!, answer.headers)),
      )
      .on("error", () => response.destroy())
      .end();
  });

  const hub: Hub = {
    address: `127.0.0.1:${await listen(server)}`,
    delayMs: 0,
    pulled: [],
    async publish(localImage, repository) {
      const [repo, tag = "latest"] = repository.split(":");
      await docker.getImage(localImage).tag({ repo: `${store.address}/${repo}`, tag });
      await pushImage(`${store.address}/${repo}:${tag}`);
      return `${hub.address}/${repo}:${tag}`;
    },
  };
  return hub;
}
