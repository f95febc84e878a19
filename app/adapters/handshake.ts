import { connect } from "node:tls";
import { codeOf } from "~/base/errors";
import { toStorable } from "~/base/text";
import { second } from "~/base/time";
import type { Address } from "./health-check";

/** A proxy that gets certificates on demand orders one during the first handshake. */
const limitMs = 25 * second;

export type Handshake =
  /** `fault` is OpenSSL's or Node's code for why a browser would reject the certificate. */
  | { reached: "certificate"; issuer: string; expiresAt: string | null; fault: string | null }
  | { reached: "port" | "nothing"; fault: string };

/** Makes a TLS handshake as a browser would, and reports the certificate. Nothing is sent after the handshake. */
export function tlsHandshake(address: Address, servername: string, signal: AbortSignal): Promise<Handshake> {
  return new Promise((resolve) => {
    const socket = connect({ ...address, servername, rejectUnauthorized: false });
    let reached: "port" | "nothing" = "nothing";
    const giveUp = (): void => finish({ reached, fault: "ETIMEDOUT" });
    const timer = setTimeout(giveUp, limitMs);
    function finish(result: Handshake): void {
      clearTimeout(timer);
      signal.removeEventListener("abort", giveUp);
      socket.destroy();
      resolve(result);
    }
    signal.addEventListener("abort", giveUp);
    socket.on("connect", () => (reached = "port"));
    socket.on("error", (error) => finish({ reached, fault: codeOf(error) ?? "EPROTO" }));
    socket.on("secureConnect", () => {
      const { issuer, valid_to: validTo } = socket.getPeerCertificate();
      finish({
        reached: "certificate",
        issuer: toStorable(String(issuer?.O ?? issuer?.CN ?? "an unnamed authority").slice(0, 100)),
        expiresAt: Date.parse(validTo) ? new Date(validTo).toISOString() : null,
        fault: socket.authorized ? null : String(socket.authorizationError),
      });
    });
  });
}
