import { expect, test } from "vitest";
import { judgeCertificate } from "./diagnosis";

type Evidence = Parameters<typeof judgeCertificate>[0];

const well: Evidence = {
  addresses: { outcome: "found", values: ["192.0.2.1"] },
  serverAddresses: ["192.0.2.1"],
  authorities: [],
  handshake: { reached: "port", fault: "EPROTO" },
  port: 443,
};
const showing = (fault: string): Partial<Evidence> => ({
  handshake: { reached: "certificate", issuer: "Someone", expiresAt: null, fault },
});

test.each<[Partial<Evidence>, string]>([
  [{ addresses: { outcome: "missing", values: [] } }, "no A or AAAA record"],
  [
    { addresses: { outcome: "found", values: ["192.0.2.1", "2001:db8::1"] } },
    "AAAA record leads to 2001:db8::1",
  ],
  [{ authorities: ["digicert.com"] }, "CAA record lets only digicert.com"],
  [{ authorities: ["digicert.com", "letsencrypt.org"] }, "no certificate for this name yet"],
  [{ handshake: { reached: "nothing", fault: "ECONNREFUSED" } }, "could not connect to port 443"],
  [{ handshake: null }, "private address"],
  [showing("CERT_HAS_EXPIRED"), "has expired"],
  [showing("ERR_TLS_CERT_ALTNAME_INVALID"), "for other names"],
  [showing("DEPTH_ZERO_SELF_SIGNED_CERT"), "do not trust the certificate from Someone"],
])("%j is explained", (evidence, cause) => {
  expect(judgeCertificate({ ...well, ...evidence })).toMatchObject({
    status: "failed",
    problem: expect.stringContaining(cause),
  });
});
