// Serves one existing restic repository over version 2 of restic's REST protocol, so that a task on another node can
// use a local folder.
import { createHash, randomBytes, randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { secretsMatch } from "~/base/crypto";
import { codeOf } from "~/base/errors";
import { ifPresent } from "~/base/system/files";

export interface Lending {
  folder: string;
  /** The address to listen on. */
  host: string;
  /** Makes Keelson the owner of the files that restic wrote as root in a container. */
  takeOver(): Promise<void>;
}

const target = /^\/(?:config|(data|index|keys|locks|snapshots)\/([0-9a-f]{64})?)$/;
const statusOfCode: Record<string, number> = { ENOENT: 404, ENOSPC: 507, EDQUOT: 507 };

async function list(folder: string, response: ServerResponse): Promise<void> {
  const files: { name: string; size: number }[] = [];
  for (const entry of (await ifPresent(readdir(folder, { recursive: true }))) ?? []) {
    const name = path.basename(entry);
    const found = /^[0-9a-f]{64}$/.test(name) && (await ifPresent(stat(path.join(folder, entry))));
    if (found) files.push({ name, size: found.size });
  }
  response.writeHead(200, { "content-type": "application/vnd.x.restic.rest.v2" }).end(JSON.stringify(files));
}

async function read(file: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const handle = await open(file);
  try {
    const { size } = await handle.stat();
    const [, from, to] = /^bytes=(\d+)-(\d*)$/.exec(request.headers.range ?? "") ?? [];
    const [start, end] = [Number(from ?? 0), Math.min(to ? Number(to) : Infinity, size - 1)];
    if (from && start > end) return void response.writeHead(416).end();
    const range = from && { "content-range": `bytes ${start}-${end}/${size}` };
    response.writeHead(from ? 206 : 200, { "content-length": end - start + 1, ...range });
    if (request.method === "HEAD" || size === 0) return void response.end();
    await pipeline(handle.createReadStream({ start, end, autoClose: false }), response);
  } finally {
    await handle.close();
  }
}

async function flush(folder: string): Promise<void> {
  const handle = await open(folder);
  await handle.sync().finally(() => handle.close());
}

/** A file gets its final name only after it is complete, matches the hash in that name, and is flushed to disk. */
async function write(file: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
  await mkdir(path.dirname(file), { recursive: true, mode: 0o700 });
  const partial = `${file}-tmp-${randomBytes(6).toString("hex")}`;
  const handle = await open(partial, "wx", 0o400);
  try {
    const hash = createHash("sha256");
    for await (const chunk of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      hash.update(chunk);
      await handle.appendFile(chunk);
    }
    if (hash.digest("hex") !== path.basename(file)) return void response.writeHead(400).end();
    await handle.sync();
    await rename(partial, file);
    await flush(path.dirname(file));
    response.end();
  } finally {
    await handle.close();
    await rm(partial, { force: true });
  }
}

async function answer(folder: string, request: IncomingMessage, response: ServerResponse): Promise<void> {
  const [matched, kind, name] = target.exec(request.url ?? "") ?? [];
  const isRead = request.method === "GET" || request.method === "HEAD";
  if (matched && kind && !name && isRead) return list(path.join(folder, kind), response);
  const file =
    kind && name ? path.join(folder, kind, kind === "data" ? name.slice(0, 2) : "", name) : undefined;
  if (matched && isRead) return read(file ?? path.join(folder, "config"), request, response);
  if (file && request.method === "POST") return write(file, request, response);
  // Only locks may be deleted, because `forget` and `prune` run only on the home node.
  if (file && kind === "locks" && request.method === "DELETE")
    return rm(file).then(() => void response.end());
  response.writeHead(403).end();
}

/** Listens on a port below the range that a node's firewall blocks. */
async function listen(server: Server, host: string): Promise<number> {
  for (;;) {
    const port = randomInt(19_000, 20_000);
    try {
      await once(server.listen(port, host), "listening");
      return port;
    } catch (error) {
      if (codeOf(error) !== "EADDRINUSE") throw error;
    }
  }
}

/** Serves the restic repository while `work` runs. It requires a password, which is in the address passed to `work`. */
export async function serveRepository<T>(
  { folder, host, takeOver }: Lending,
  work: (address: string) => Promise<T>,
): Promise<T> {
  const login = `keelson:${randomBytes(24).toString("hex")}`;
  let takingOver: Promise<void> | undefined;
  const server = createServer({ requestTimeout: 0 }, (request, response) => {
    if (!secretsMatch(request.headers.authorization ?? "", `Basic ${btoa(login)}`))
      return void response.writeHead(401).end();
    answer(folder, request, response)
      .catch(async (error: unknown) => {
        if (codeOf(error) !== "EACCES") throw error;
        await (takingOver ??= takeOver().finally(() => (takingOver = undefined)));
        return answer(folder, request, response);
      })
      .catch((error: unknown) => {
        if (response.headersSent) response.destroy();
        else response.writeHead(statusOfCode[codeOf(error) ?? ""] ?? 500).end();
      });
  });
  const port = await listen(server, host);
  try {
    return await work(`rest:http://${login}@${host.includes(":") ? `[${host}]` : host}:${port}/`);
  } finally {
    server.close();
    server.closeAllConnections();
  }
}
