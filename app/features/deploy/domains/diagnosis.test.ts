import { expect, test } from "vitest";
import { adviceOn, judgeCertificate, pointerTo } from "./diagnosis";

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

const defaults = { KEELSON_URL: "http://localhost:3000", HOST: "127.0.0.1" };

test.each([
  ["http://localhost:3000", "shop.localhost", { alias: null, addresses: ["93.184.216.34"] }],
  ["http://[2001:db8::1]:3000", "shop.localhost", { alias: null, addresses: ["2001:db8::1"] }],
  ["https://keelson.example.com", "shop.localhost", { alias: "keelson.example.com", addresses: [] }],
  ["http://localhost:3000", "shop.apps.example.com", { alias: "shop.apps.example.com", addresses: [] }],
])("at %s, a domain of %s points where a visitor can follow", (KEELSON_URL, appHost, pointer) => {
  const own = () => ["127.0.0.1", "172.17.0.1", "fe80::1", "93.184.216.34"];
  expect(pointerTo({ ...defaults, KEELSON_URL }, appHost, own)).toEqual(pointer);
});

test("the advice names what else is missing, and nothing where all is well", () => {
  const advice = (...given: Parameters<typeof adviceOn>) => adviceOn(...given).join("\n");
  expect(advice(null, [], defaults)).toMatch(
    /does not know this server's public address.*\n.*this machine only/,
  );
  expect(advice("shop.apps.example.com", [], null)).toMatch(/^shop.apps.example.com is not in DNS/);
  expect(advice(null, ["192.0.2.1"], { ...defaults, HOST: "0.0.0.0" })).toMatch(/^[^\n]*add :3000/);
  expect(advice("shop.example.com", null, { ...defaults, KEELSON_URL: "https://example.com" })).toBe("");
});
