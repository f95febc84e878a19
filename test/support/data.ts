import { execFile, execFileSync } from "node:child_process";
import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import path from "node:path";
import { promisify } from "node:util";
import type { Client, Json } from "./client";
import { send } from "./http";
import type { Installation } from "./installation";
import { Repository, sampleApp } from "./repository";
import { eventually } from "./waiting";

export function keeperRepository(version = "v1"): Repository {
  return new Repository(
    sampleApp(version, { "server.cjs": readFileSync(new URL("../fixtures/keeper.cjs", import.meta.url)) }),
  );
}

export const dataVolume = [{ name: "data", path: "/data" }];

/** Runs a command in the app, in its volume, by a request through the edge. */
export async function sh(app: { url: string }, command: string): Promise<string> {
  const { status, text } = await send(`${app.url}/sh`, { method: "POST", body: command });
  if (status !== 200) throw new Error(`${command} answered ${status}: ${text}`);
  return text.replace(/\n$/, "");
}

/** Names that trip shells and patterns, with links, modes and times of their own. */
export const oddFiles = String.raw`mkdir -p 'a b/[x]' empty && head -c 300000 /dev/urandom > 'a b/[x]/*.bin' && echo other > 'a b/[x]/y.bin' &&
  echo line > $'line\nbreak' && echo 日本語 > 'имя 日本語.txt' && echo dash > ./-rf && ln -s 'a b/[x]/y.bin' soft && ln ./-rf hard &&
  ln -s /nowhere dangling && chmod 750 'a b' && chmod 604 hard && touch -d 2001-02-03T04:05:06Z hard empty`;

/** Everything about a volume that a restore must bring back. */
export function fingerprint(app: { url: string }): Promise<string> {
  return sh(
    app,
    String.raw`find . -mindepth 1 -printf '%p %y %m %U:%G %l\n' \( -type f -printf '%p %n %T@\n' -exec sha256sum {} \; -o -name empty -printf '%T@\n' \) | sort`,
  );
}

export function ended(api: Client, { id }: { id: string }): Promise<Json> {
  const check = async () => [await api.get(`/api/operations/${id}`)].find(({ finished_at }) => finished_at);
  return eventually(`the operation ${id}`, check, { timeoutMs: 170_000 });
}

/** Asks for an operation, and returns it once it has ended. */
export async function perform(api: Client, route: string, body?: unknown): Promise<Json> {
  return ended(api, await api.post(route, body));
}

export async function succeed(api: Client, route: string, body?: unknown): Promise<Json> {
  const operation = await perform(api, route, body);
  if (operation.status !== "succeeded") throw new Error(`${route} failed: ${operation.error}`);
  return operation;
}

export async function backUp(api: Client, app: { id: string }, body?: object): Promise<Json> {
  return api.get(`/api/backups/${(await succeed(api, `/api/apps/${app.id}/backups`, body)).id}`);
}

/** Until no operation, deployment or retirement is under way. */
export function calm(keelson: Installation): Promise<boolean> {
  return eventually("calm", async () => (await keelson.db.countWorkUnderWay()) === 0);
}

/** Plain restic, with nothing of Keelson's but the recovery kit. */
export async function withKit(api: Client, destination: { id: string }, command: string): Promise<string> {
  const { content } = await api.post(`/api/backup-destinations/${destination.id}/recovery-kit`);
  const { stdout } = await promisify(execFile)("sh", ["-ec", `${content}\n${command}`], {
    env: { PATH: process.env.PATH } as never,
  });
  return stdout;
}

export function restic(repository: string, password: string, ...args: string[]): string {
  const env = { PATH: process.env.PATH, RESTIC_REPOSITORY: repository, RESTIC_PASSWORD: password };
  return execFileSync("restic", ["--no-cache", ...args], {
    env: env as never,
    encoding: "utf8",
    stdio: "pipe",
  });
}

/** The files that hold a local repository's data, the largest first. */
export function packsOf(repository: string): string[] {
  const folder = path.join(repository, "data");
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .filter((name) => /[0-9a-f]{64}$/.test(name))
    .map((name) => path.join(folder, name))
    .sort((one, other) => statSync(other).size - statSync(one).size);
}

/** Flips bytes in the middle of a pack, by default one in the largest. Calling it again fixes it. */
export function flipByte(repository: string, count = 1, pack = packsOf(repository)[0]!): void {
  const bytes = readFileSync(pack);
  for (let index = 0; index < count; index++) bytes[(bytes.length >> 1) + index]! ^= 1;
  chmodSync(pack, 0o600);
  writeFileSync(pack, bytes);
}

export function overwritePack(repository: string, pack?: string): void {
  flipByte(repository, 64, pack);
}

/** Whether the restic on PATH can save the intact parts of a damaged pack. */
export function canSalvage(): boolean {
  return /^ +repair /m.test(execFileSync("restic", ["--help"], { encoding: "utf8" }));
}
