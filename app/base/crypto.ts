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

/** Encrypts stored secrets as `v1.<key id>.<nonce>.<ciphertext and tag>`, under AES-256-GCM. */
export class Keyring {
  readonly keyId: string;
  readonly #masterKey: string;
  readonly #key: Buffer;

  constructor(masterKey: string) {
    this.#masterKey = masterKey;
    this.#key = derive(masterKey, "encryption");
    this.keyId = derive(masterKey, "key id").toString("hex", 0, 8);
  }

  /** A secret for one purpose, the same in every process that has the master key. */
  secretFor(purpose: string): string {
    return derive(this.#masterKey, `secret for ${purpose}`).toString("base64url");
  }

  /** `owner` names the record, so that a value copied into another row does not open there. */
  seal(plain: string, owner: string): string {
    const nonce = randomBytes(12);
    const cipher = createCipheriv("aes-256-gcm", this.#key, nonce).setAAD(Buffer.from(owner));
    const sealed = Buffer.concat([cipher.update(plain, "utf8"), cipher.final(), cipher.getAuthTag()]);
    return [format, this.keyId, nonce.toString("base64url"), sealed.toString("base64url")].join(".");
  }

  open(stored: string, owner: string): string {
    const [version, keyId, nonce = "", content = ""] = stored.split(".");
    if (version !== format || keyId !== this.keyId) {
      throw failure("A stored secret was encrypted with another master key. Start Keelson with that key.");
    }
    const sealed = Buffer.from(content, "base64url");
    const decipher = createDecipheriv("aes-256-gcm", this.#key, Buffer.from(nonce, "base64url"), {
      authTagLength: tagLength,
    });
    decipher.setAAD(Buffer.from(owner)).setAuthTag(sealed.subarray(-tagLength));
    return Buffer.concat([decipher.update(sealed.subarray(0, -tagLength)), decipher.final()]).toString(
      "utf8",
    );
  }
}
