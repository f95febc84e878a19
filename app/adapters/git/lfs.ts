// Keelson speaks the LFS batch API itself: git-lfs would download from any address that a server or a .lfsconfig names.
import { createHash } from "node:crypto";
import { constants, createWriteStream, existsSync } from "node:fs";
import { chmod, copyFile, lstat, mkdir, readdir, readFile, rename, rm } from "node:fs/promises";
import path from "node:path";
import { text as readText } from "node:stream/consumers";
import { pipeline } from "node:stream/promises";
import * as z from "zod";
import { codeOf, failure, isUserError, messageOf } from "~/base/errors";
import { parseJson } from "~/base/input/json";
import { ifPresent, listFolder } from "~/base/system/files";
import { limitedTo } from "~/base/system/streams";
import { formatBytes } from "~/base/text";
import { second } from "~/base/time";
import { guardedFetch } from "../guarded-fetch";
import { runProgram } from "../programs";
import { readSshAddress } from "./address";
import { maxCheckoutBytes, type GitMirror } from "./mirror";
import type { GitContext, Remote } from "./remote";
import { basicAuthorization } from "./route";

const maxPointerBytes = 1024;
const maxAnswerMiB = 8;
const batchSize = 100;
const mediaType = "application/vnd.git-lfs+json";
const pointerText =
  /^version https:\/\/git-lfs\.github\.com\/spec\/v1\r?\noid sha256:([0-9a-f]{64})\r?\nsize (\d{1,15})\s*$/;

interface Pointer {
  file: string;
  mode: number;
  oid: string;
  size: number;
}

const linkSchema = z.object({
  href: z.url({ protocol: /^https?$/ }),
  header: z.record(z.string(), z.string()).optional(),
});
type Link = z.output<typeof linkSchema>;

const batchSchema = z.object({
  objects: z.array(
    z.object({ oid: z.string(), actions: z.object({ download: linkSchema.optional() }).optional() }),
  ),
});

export async function mentionsLfs(folder: string): Promise<boolean> {
  const file = path.join(folder, ".gitattributes");
  const found = await ifPresent(lstat(file));
  return Boolean(
    found?.isFile() && found.size < 1024 * 1024 && (await readFile(file)).includes("filter=lfs"),
  );
}

async function* pointersIn(folder: string): AsyncIterable<Pointer> {
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    const file = path.join(folder, entry.name);
    if (entry.isDirectory()) yield* pointersIn(file);
    const found = entry.isFile() ? await lstat(file) : undefined;
    if (!found || found.size > maxPointerBytes) continue;
    const [, oid, size] = pointerText.exec(await readFile(file, "latin1")) ?? [];
    if (oid) yield { file, mode: found.mode, oid, size: Number(size) };
  }
}

async function serverOf(remote: Remote, signal: AbortSignal): Promise<Link> {
  const { address, login } = remote.route;
  const ssh = readSshAddress(address);
  if (!ssh) {
    const href = `${address.replace(/(\.git)?$/, ".git")}/info/lfs`;
    return { href, header: login && { authorization: basicAuthorization(login) } };
  }
  const target = ["-p", String(ssh.port), "-l", ssh.user, "--", ssh.hostname];
  const result = await remote.overSsh((config) =>
    runProgram("ssh", ["-F", config, ...target, `git-lfs-authenticate ${ssh.path} download`], {
      env: { PATH: process.env.PATH },
      timeoutMs: 30 * second,
      signal,
    }),
  );
  if (result?.exitCode !== 0)
    throw failure("The host offers no LFS over SSH. Use the repository's https:// address.");
  return linkSchema.parse(JSON.parse(result.stdout.join("\n")));
}

async function request(
  { guard, signal }: GitContext,
  { href, header }: Link,
  init: RequestInit = {},
): Promise<Response> {
  const response = await guardedFetch(guard)(href, {
    ...init,
    signal,
    headers: { ...init.headers, ...header },
  });
  if (response.ok) return response;
  await response.body?.cancel();
  throw failure(
    `${new URL(href).host} answered ${response.status}. Check Keelson's access, and the host's LFS quota.`,
  );
}

async function save(response: Response, { oid, size }: Pointer, file: string): Promise<void> {
  const hash = createHash("sha256");
  async function* counted(): AsyncIterable<Uint8Array> {
    let received = 0;
    for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
      if ((received += chunk.length) > size) return;
      hash.update(chunk);
      yield chunk;
    }
  }
  await pipeline(counted, createWriteStream(`${file}.part`));
  if (hash.digest("hex") !== oid)
    throw failure("What the server sent does not match its checksum. Push the file again.");
  await rename(`${file}.part`, file);
}

async function download(
  mirror: GitMirror,
  remote: Remote,
  pointers: Pointer[],
  store: string,
  top: string,
): Promise<void> {
  const { context } = mirror;
  const server = await serverOf(remote, context.signal);
  const answer = await request(
    context,
    { ...server, href: `${server.href.replace(/\/$/, "")}/objects/batch` },
    {
      method: "POST",
      headers: { accept: mediaType, "content-type": mediaType },
      body: JSON.stringify({
        operation: "download",
        transfers: ["basic"],
        objects: pointers.map(({ oid, size }) => ({ oid, size })),
      }),
    },
  );
  const tooLarge = (): Error => failure(`The LFS server sent more than ${maxAnswerMiB} MiB in one answer.`);
  const text = await readText(limitedTo(maxAnswerMiB, answer.body, tooLarge));
  const { objects } = batchSchema.parse(parseJson(text, "The LFS server's answer"));
  for (const pointer of pointers) {
    const link = objects.find(({ oid }) => oid === pointer.oid)?.actions?.download;
    if (!link)
      throw failure(
        `The server does not have ${path.relative(top, pointer.file)}. Run "git lfs push --all".`,
      );
    const isSameHost = new URL(link.href).origin === new URL(server.href).origin;
    const header = link.header ?? (isSameHost ? server.header : undefined);
    await save(await request(context, { ...link, header }), pointer, path.join(store, pointer.oid));
  }
}

/** Replaces each LFS pointer in a checkout with its file. The mirror caches the files of the latest checkout. */
export async function fetchLargeFiles(
  mirror: GitMirror,
  remote: Remote,
  folder: string,
  log: (line: string) => void,
): Promise<void> {
  const pointers: Pointer[] = [];
  for await (const pointer of pointersIn(folder)) pointers.push(pointer);
  if (pointers.reduce((sum, { size }) => sum + size, 0) > maxCheckoutBytes)
    throw failure(
      `The Git LFS files take more than ${formatBytes(maxCheckoutBytes)}, which is the limit. Remove some, or turn LFS off for this app.`,
    );
  const needed = new Map(pointers.map((pointer) => [pointer.oid, pointer]));
  const store = path.join(mirror.folder, "lfs");
  await mkdir(store, { recursive: true });
  for (const name of await listFolder(store)) if (!needed.has(name)) await rm(path.join(store, name));
  const absent = [...needed.values()].filter(({ oid }) => !existsSync(path.join(store, oid)));
  if (absent.length > 0) log(`Downloading ${absent.length} of ${needed.size} Git LFS files`);
  try {
    const { address } = remote.route;
    if (path.isAbsolute(address)) {
      const objects = path.join(
        address,
        existsSync(path.join(address, ".git")) ? ".git" : "",
        "lfs",
        "objects",
      );
      for (const { oid } of absent)
        await copyFile(path.join(objects, oid.slice(0, 2), oid.slice(2, 4), oid), path.join(store, oid));
    } else {
      while (absent.length > 0) await download(mirror, remote, absent.splice(0, batchSize), store, folder);
    }
  } catch (error) {
    mirror.context.signal.throwIfAborted();
    if (codeOf(error) === "ENOSPC") throw error;
    const cause = isUserError(error)
      ? error.message
      : `Check the host, then deploy again (${messageOf(error).slice(0, 200)}).`;
    throw failure(`The Git LFS files could not be fetched. ${cause}`);
  }
  for (const { file, mode, oid } of pointers) {
    await copyFile(path.join(store, oid), file, constants.COPYFILE_FICLONE);
    await chmod(file, mode);
  }
}
