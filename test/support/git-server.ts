import { spawn } from "node:child_process";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import path from "node:path";
import { buffer } from "node:stream/consumers";
import { listen } from "./http";
import type { Repository } from "./repository";

/** Answers one request of git's HTTP protocol with git's own program. Returns the answer's size. */
export async function serveGit(
  repo: Repository,
  pathInfo: string,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<number> {
  const env = {
    ...process.env,
    GIT_PROJECT_ROOT: path.join(repo.path, ".git"),
    GIT_HTTP_EXPORT_ALL: "1",
    PATH_INFO: pathInfo,
    QUERY_STRING: request.url?.split("?")[1] ?? "",
    REQUEST_METHOD: request.method,
    CONTENT_TYPE: request.headers["content-type"],
    HTTP_CONTENT_ENCODING: request.headers["content-encoding"],
    GIT_PROTOCOL: request.headers["git-protocol"]?.toString(),
  };
  const backend = spawn("git", ["http-backend"], { env, stdio: ["pipe", "pipe", "ignore"] });
  request.pipe(backend.stdin.on("error", () => undefined));
  const output = await buffer(backend.stdout);
  const split = output.indexOf("\r\n\r\n");
  const { Status = "200", ...headers } = Object.fromEntries(
    output
      .toString("latin1", 0, split)
      .split("\r\n")
      .map((line) => line.split(": ")),
  );
  response.writeHead(parseInt(Status), headers).end(output.subarray(split + 4));
  return output.length;
}

/** Public repositories over HTTP on loopback. */
export class GitServer {
  url = "";
  bytesSent = 0;
  readonly redirects = new Map<string, string>();
  private readonly repositories = new Map<string, Repository>();

  static async start(): Promise<GitServer> {
    const git = new GitServer();
    git.url = `http://127.0.0.1:${await listen(createServer((request, response) => void git.answer(request, response)))}`;
    return git;
  }

  publish(repo: Repository): string {
    this.repositories.set(path.basename(repo.path), repo);
    return `${this.url}/${path.basename(repo.path)}`;
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const [, name = "", rest = "", query = ""] = /^\/([^/]*)([^?]*)(.*)/.exec(request.url ?? "") ?? [];
    const [moved, repo] = [this.redirects.get(name), this.repositories.get(name)];
    if (moved) response.writeHead(301, { location: moved + rest + query }).end();
    else if (!repo) response.writeHead(name === "private" ? 401 : 404, { "www-authenticate": "Basic" }).end();
    else this.bytesSent += await serveGit(repo, rest, request, response);
  }
}
