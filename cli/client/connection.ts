// Which Keelson a command talks to, and as whom.
import { mkdir, rm } from "node:fs/promises";
import path from "node:path";
import envPaths from "env-paths";
import { failure } from "~/base/errors";
import { isLoopbackHost } from "~/base/network/hosts";
import { readJson, writeAtomically } from "~/base/system/files";

export interface Connection {
  url: string;
  token: string;
}

export const loginFile: string = path.join(envPaths("keelson", { suffix: "" }).config, "login.json");

export function isLoopback(url: string): boolean {
  return isLoopbackHost(new URL(url).hostname);
}

/** An address without a scheme gets HTTPS, unless it is this machine. */
export function originOf(given: string): string {
  const hasScheme = given.includes("://");
  const url = hasScheme ? given.trim() : `https://${given.trim()}`;
  if (!URL.canParse(url) || !/^https?:/i.test(url))
    throw failure(`${JSON.stringify(given)} is not an address. Use one such as https://keelson.example.com.`);
  return new URL(!hasScheme && isLoopback(url) ? `http://${given.trim()}` : url).origin;
}

export function checkedToken(given: string): string {
  if (/^[\x21-\x7e]+$/.test(given.trim())) return given.trim();
  throw failure("That is not an API token. Make one in the dashboard, under Settings, and copy it whole.");
}

/** Environment variables win over the saved login. A saved token is sent only to the address that it was saved for. */
export async function findConnection(): Promise<Connection> {
  const { KEELSON_URL: address, KEELSON_TOKEN: token } = process.env;
  if (address && token) return { url: originOf(address), token: checkedToken(token) };
  const saved = await readJson<Connection>(loginFile).catch(() => undefined);
  const url = address ? originOf(address) : saved?.url;
  if (url && token) return { url, token: checkedToken(token) };
  if (saved?.token && saved.url === url) return saved;
  throw failure(
    `You are not logged in${url ? ` to ${url}` : ""}. Run keelson login ${url ?? "ADDRESS"}, or set KEELSON_URL and KEELSON_TOKEN.`,
  );
}

export async function saveConnection(connection: Connection): Promise<void> {
  await mkdir(path.dirname(loginFile), { recursive: true, mode: 0o700 });
  await writeAtomically(loginFile, JSON.stringify(connection));
}

export function forgetConnection(): Promise<void> {
  return rm(loginFile, { force: true });
}
