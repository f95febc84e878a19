// restic tunes each new key so that opening it takes half a second of CPU, and one backup starts restic several times.
// Tests that take many backups save most of their time by storing the same master key under a cheap derivation.
// The format is in restic's design document, under "Keys, Encryption and MAC".
import { createCipheriv, randomBytes, scryptSync } from "node:crypto";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import path from "node:path";
import { sha256 } from "~/base/crypto";
import type { Client, Json } from "./client";

const cheapest = { N: 2, r: 1, p: 1 };

function derive(password: string, { salt, N, r, p }: Json): Buffer {
  return scryptSync(password, Buffer.from(salt, "base64"), 64, { N, r, p, maxmem: 2 ** 30 });
}

/** In counter mode, encrypting and decrypting are the same. */
function crypt(key: Buffer, nonce: Buffer, data: Buffer): Buffer {
  return createCipheriv("aes-256-ctr", key.subarray(0, 32), nonce).update(data);
}

function littleEndian(bytes: Buffer): bigint {
  return bytes.reduceRight((number, byte) => (number << 8n) | BigInt(byte), 0n);
}

function poly1305Aes(key: Buffer, nonce: Buffer, data: Buffer): Buffer {
  const factor = littleEndian(key.subarray(48)) & 0x0ffffffc0ffffffc0ffffffc0fffffffn;
  let sum = 0n;
  for (let at = 0; at < data.length; at += 16) {
    const block = littleEndian(Buffer.concat([data.subarray(at, at + 16), Buffer.of(1)]));
    sum = ((sum + block) * factor) % (2n ** 130n - 5n);
  }
  sum += littleEndian(createCipheriv("aes-128-ecb", key.subarray(32, 48), null).update(nonce));
  return Buffer.from(Array.from({ length: 16 }, (_, index) => Number((sum >> BigInt(8 * index)) & 255n)));
}

export function cheapenKey(repository: string, password: string): void {
  const folder = path.join(repository, "keys");
  const file = path.join(folder, readdirSync(folder)[0]!);
  const before = JSON.parse(readFileSync(file, "utf8"));
  const sealed = Buffer.from(before.data, "base64");
  const masterKey = crypt(derive(password, before), sealed.subarray(0, 16), sealed.subarray(16, -16));

  const [key, nonce] = [derive(password, { ...before, ...cheapest }), randomBytes(16)];
  const encrypted = crypt(key, nonce, masterKey);
  const data = Buffer.concat([nonce, encrypted, poly1305Aes(key, nonce, encrypted)]).toString("base64");
  const after = JSON.stringify({ ...before, ...cheapest, data });
  writeFileSync(path.join(folder, sha256(after)), after);
  rmSync(file);
}

/** For a destination in a folder, by default the built-in one, while nothing uses it. Returns the destination. */
export async function quickDestination(api: Client, given?: Json): Promise<Json> {
  const destination = given ?? (await api.get("/api/backup-destinations")).items[0];
  const route = `/api/backup-destinations/${destination.id}`;
  // The built-in destination has no repository before its first use.
  if (!given) await api.post(`${route}/test`);
  const { content } = await api.post(`${route}/recovery-kit`);
  cheapenKey(destination.repository, /RESTIC_PASSWORD='(.+)'/.exec(content)![1]!);
  return destination;
}
