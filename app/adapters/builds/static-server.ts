// The web server of static sites. It is bundled into one file and runs beside the site, not inside Keelson.
import { realpath, stat } from "node:fs/promises";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import path from "node:path";
import send from "send";

const [folder = ".", mode] = process.argv.slice(2);
const root = await realpath(folder);

function isHidden(relative: string): boolean {
  return relative.split(path.sep).some((part) => part.startsWith(".") && part !== ".well-known");
}

/** The file's path under the root, if it may be served. Symlinks are resolved first. */
async function publicFile(wanted: string): Promise<string | undefined> {
  try {
    const relative = path.relative(root, await realpath(path.join(root, wanted)));
    const isPublic = !isHidden(relative) && !isHidden(path.normalize(wanted));
    return isPublic && (await stat(path.join(root, relative))).isFile() ? relative : undefined;
  } catch {
    return undefined;
  }
}

const isSinglePage = mode === "single-page" || (mode === "unless-404" && !(await publicFile("/404.html")));

function answer(response: ServerResponse, status: number, text: string, headers = {}): void {
  response.writeHead(status, { "content-type": "text/plain; charset=utf-8", ...headers }).end(`${text}\n`);
}

async function serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
  if (request.method !== "GET" && request.method !== "HEAD") {
    return answer(response, 405, "Method not allowed", { allow: "GET, HEAD" });
  }
  const url = new URL(`http://site${request.url}`);
  const wanted = decodeURIComponent(url.pathname);
  const index = await publicFile(`${wanted}/index.html`);
  if (index && !wanted.endsWith("/")) {
    return answer(response, 301, "Moved", { location: `${url.pathname.replace(/^\/+/, "/")}/${url.search}` });
  }
  let file = index ?? (await publicFile(wanted)) ?? (await publicFile(`${wanted}.html`));
  const wantsPage = !path.extname(wanted) || request.headers.accept?.includes("text/html");
  if (!file && isSinglePage && wantsPage && !isHidden(wanted)) file = await publicFile("/index.html");
  const found = file !== undefined;
  file ??= await publicFile("/404.html");
  if (!file) return answer(response, 404, "Not found");
  if (!found) response.statusCode = 404;
  const options = { root, dotfiles: "allow", etag: found, lastModified: found, acceptRanges: found } as const;
  send(request, `/${encodeURI(file)}`, options).pipe(response);
}

createServer((request, response) => {
  serve(request, response).catch(() => answer(response, 400, "Bad request"));
}).listen(Number(process.env.PORT), process.env.HOST, () =>
  console.log(`Serving the site on port ${process.env.PORT}`),
);
