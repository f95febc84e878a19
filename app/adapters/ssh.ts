import { createHash } from "node:crypto";
import { mkdir, mkdtemp, readFile, writeFile } from "node:fs/promises";
import path from "node:path";
import { failure } from "~/base/errors";
import { removeFolder } from "~/base/system/files";
import { second } from "~/base/time";
import type { SshIdentity } from "./git/route";
import type { AddressGuard } from "./outbound";
import { runProgram } from "./programs";

export interface SshServer {
  hostname: string;
  port: number;
}

const hostKey = /(?:^|\s)((?:ssh-ed25519|ssh-rsa|ecdsa-sha2-nistp\d+) AAAA[A-Za-z0-9+/]+=*)/;
const options = { env: { PATH: process.env.PATH }, timeoutMs: 20 * second };

/** The keys in a known_hosts file, a .pub file or the output of ssh-keyscan. */
export function readHostKeys(text: string): string[] {
  return [...new Set(text.split("\n").flatMap((line) => hostKey.exec(line)?.[1] ?? []))].sort();
}

export function fingerprintOf(key: string): string {
  const [type, encoded = ""] = key.split(" ");
  return `${type} SHA256:${createHash("sha256").update(encoded, "base64").digest("base64").replace(/=+$/, "")}`;
}

export async function generateKeyPair(scratch: string): Promise<{ privateKey: string; publicKey: string }> {
  const folder = await mkdtemp(path.join(scratch, "key-"));
  try {
    const file = path.join(folder, "key");
    const made = await runProgram(
      "ssh-keygen",
      ["-q", "-t", "ed25519", "-N", "", "-C", "keelson", "-f", file],
      options,
    );
    if (made.exitCode !== 0) throw failure(`ssh-keygen failed: ${made.stderr.join(" ")}`);
    return {
      privateKey: await readFile(file, "utf8"),
      publicKey: (await readFile(`${file}.pub`, "utf8")).trim(),
    };
  } finally {
    await removeFolder(folder);
  }
}

/** SSH is encrypted, so it may reach the same addresses as HTTPS. */
export async function checkedAddress(guard: AddressGuard, { hostname }: SshServer): Promise<string> {
  const found = await guard.resolve(new URL(`https://${hostname}`));
  return (found.find(({ family }) => family === 4) ?? found[0])?.address ?? "";
}

export async function scanHostKeys(guard: AddressGuard, server: SshServer): Promise<string[]> {
  const address = await checkedAddress(guard, server);
  const { stdout } = await runProgram(
    "ssh-keyscan",
    ["-T", "10", "-p", String(server.port), "--", address],
    options,
  );
  const keys = readHostKeys(stdout.join("\n"));
  if (keys.length > 0) return keys;
  throw failure(
    `No SSH server answered at ${server.hostname}, port ${server.port}. Check the address and the port.`,
  );
}

/** The text of a client configuration that goes only to `address`, with only this key, and trusts only the pinned keys. */
export function sshFiles(
  folder: string,
  address: string,
  { privateKey, hostKeys }: SshIdentity,
): Record<"config" | "key" | "known_hosts", string> {
  const quoted = (name: string): string =>
    `"${path.join(folder, name).replace(/["\\]/g, "\\$&").replaceAll("%", "%%")}"`;
  const config = [
    `HostName ${address}`,
    "HostKeyAlias pinned",
    `UserKnownHostsFile ${quoted("known_hosts")}`,
    "GlobalKnownHostsFile /dev/null",
    "StrictHostKeyChecking yes",
    "UpdateHostKeys no",
    "CheckHostIP no",
    `IdentityFile ${quoted("key")}`,
    "IdentitiesOnly yes",
    "IdentityAgent none",
    "BatchMode yes",
    "ConnectTimeout 15",
    "ServerAliveInterval 15",
  ];
  return {
    config: `${config.join("\n")}\n`,
    key: privateKey,
    known_hosts: hostKeys.map((key) => `pinned ${key}\n`).join(""),
  };
}

/** ssh reads keys only from files, so one is kept in `folder` while `work` runs. The next call clears leftovers. */
export async function withSshConfig<T>(
  folder: string,
  address: string,
  identity: SshIdentity,
  work: (configFile: string) => Promise<T>,
): Promise<T> {
  await removeFolder(folder);
  await mkdir(folder, { mode: 0o700 });
  try {
    for (const [name, content] of Object.entries(sshFiles(folder, address, identity)))
      await writeFile(path.join(folder, name), content, { mode: 0o600 });
    return await work(path.join(folder, "config"));
  } finally {
    await removeFolder(folder);
  }
}
