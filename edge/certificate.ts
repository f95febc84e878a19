import { createPrivateKey, X509Certificate } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createSecureContext, type SecureContextOptions, type Server } from "node:tls";
import { failure, messageOf } from "~/base/errors";
import { repeat } from "~/base/repeat";
import type { Logger } from "~/base/system/logging";
import { second } from "~/base/time";

export interface CertificateFiles {
  certFile: string;
  keyFile: string;
}

/** The administrator's certificate and key, as they are on disk. */
export class SuppliedCertificate {
  private constructor(
    private readonly files: CertificateFiles,
    public options: SecureContextOptions,
  ) {}

  static async load(files: CertificateFiles): Promise<SuppliedCertificate> {
    return new SuppliedCertificate(files, await readPair(files));
  }

  /**
   * Polls the files, because a renewal may rewrite them, rename over them or repoint a symlink. If the pair is half
   * written or does not match, the last good one stays in use.
   */
  follow(server: Server, log: Logger, signal: AbortSignal): Promise<void> {
    return repeat({ name: "Reading the certificate", everyMs: second, log, signal }, async () => {
      const options = await readPair(this.files, this.options);
      if (options === this.options) return;
      server.setSecureContext((this.options = options));
      log.info("The certificate has changed, and new connections get the new one");
    });
  }
}

async function readPair(
  { certFile, keyFile }: CertificateFiles,
  known?: SecureContextOptions,
): Promise<SecureContextOptions> {
  try {
    const [cert, key] = await Promise.all([readFile(certFile, "utf8"), readFile(keyFile, "utf8")]);
    if (known?.cert === cert && known.key === key) return known;
    // OpenSSL itself accepts an empty file, and a key of another kind than the certificate's.
    if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
      throw new Error("the key is not that certificate's");
    const options = { cert, key, minVersion: "TLSv1.3" } as const;
    createSecureContext(options);
    return options;
  } catch (error) {
    throw failure(
      `The certificate cannot be used (${messageOf(error)}). KEELSON_TLS_CERT_FILE must name a PEM chain, and ` +
        "KEELSON_TLS_KEY_FILE its key, with no passphrase.",
    );
  }
}
