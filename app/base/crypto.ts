import {
  createCipheriv,
  createDecipheriv,
  createHash,
  hkdfSync,
  randomBytes,
  timingSafeEqual,
} from "node:crypto";
import { failure } from "./errors";

const format = "v1";
const tagLength = 16;

export function randomToken(): string {
  return randomBytes(32).toString("base64url");
}

export function sha256(content: string | Buffer): string {
  return createHash("sha256").update(content).digest("hex");
}

export function secretsMatch(given: string, expected: string): boolean {
  return timingSafeEqual(Buffer.from(sha256(given)), Buffer.from(sha256(expected)));
}

function derive(masterKey: string, purpose: string): Buffer {
  return Buffer.from(hkdfSync("sha256", masterKey, "keelson", purpose, 32));
}

export function keyIdOf(masterKey: string): string {
  return derive(masterKey, "key id").toString("hex", 0, 8);
}

/** Encrypts stored secrets as `v1.<key id>.<nonce>.<ciphertext and tag>`, under AES-256-GCM. */
export class Keyring {
  readonly #keys = new Map<string, { master: string; cipher: Buffer }>();
  readonly #findKeys: () => string[];
  readonly #startingKeyId: string;

  /** `findKeys` is called again when a value names an unknown key, so a running process learns of a rotation. */
  constructor(startingKeyId: string, findKeys: () => string[]) {
    this.#startingKeyId = startingKeyId;
    this.#findKeys = findKeys;
  }

  get keyIds(): string[] {
    for (const master of this.#findKeys())
      this.#keys.set(keyIdOf(master), { master, cipher: derive(master, "encryption") });
    return [...this.#keys.keys()];
  }

  #key(keyId: string): { master: string; cipher: Buffer } {
    const key = (this.#keys.has(keyId) || this.keyIds.includes(keyId)) && this.#keys.get(keyId);
    if (!key)
      throw failure(
        "Secrets are encrypted with another master key. The administrator must start Keelson with that key.",
      );
    return key;
  }

  /** Derives a secret for one purpose. It is the same in every process that started with the same master key. */
  secretFor(purpose: string): string {
    return derive(this.#key(this.#startingKeyId).master, `secret for ${purpose}`).toString("base64url");
  }

  /**
   * Encrypts a value. `owner` names its record, so that a value copied into another row cannot be decrypted there. For
   * values stored in the database, use `sealerIn`, which knows the current key.
   */
  seal(plain: string, owner: string, keyId: string = this.#startingKeyId): string {
    const nonce = randomBytes(12);
    const cipher = createCipheriv("aes-256-gcm", this.#key(keyId).cipher, nonce).setAAD(Buffer.from(owner));
    const sealed = Buffer.concat([cipher.update(plain, "utf8"), cipher.final(), cipher.getAuthTag()]);
    return sealedPrefix(keyId) + [nonce, sealed].map((part) => part.toString("base64url")).join(".");
  }

  open(stored: string, owner: string): string {
    const [version, keyId = "", nonce = "", content = ""] = stored.split(".");
    if (version !== format)
      throw failure("A secret was stored by a newer Keelson. Upgrade Keelson to read it.");
    const sealed = Buffer.from(content, "base64url");
    const decipher = createDecipheriv(
      "aes-256-gcm",
      this.#key(keyId).cipher,
      Buffer.from(nonce, "base64url"),
      { authTagLength: tagLength },
    );
    decipher.setAAD(Buffer.from(owner)).setAuthTag(sealed.subarray(-tagLength));
    return Buffer.concat([decipher.update(sealed.subarray(0, -tagLength)), decipher.final()]).toString(
      "utf8",
    );
  }
}

/** The prefix of every value that is encrypted with this key. */
export function sealedPrefix(keyId: string): string {
  return `${format}.${keyId}.`;
}
