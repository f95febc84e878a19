import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { IncomingMessage } from "node:http";
import https from "node:https";
import path from "node:path";
import { text } from "node:stream/consumers";
import type { TLSSocket } from "node:tls";
import { packageRoot } from "~/base/system/package-root";
import { scratchFolder } from "./cleanup";
import { Daemon } from "./daemons";
import type { Answer } from "./http";
import { quietPort } from "./installation";
import type { NameServer } from "./name-server";
import { writeFiles } from "./repository";

/** Always connects to loopback, and checks the certificate against the URL's host. */
export async function sendSecurely(
  url: string,
  options: https.RequestOptions,
): Promise<Answer & { issuer: string }> {
  const { host, hostname, port, pathname, search } = new URL(url);
  const request = https.get({
    host: "127.0.0.1",
    port,
    path: pathname + search,
    servername: hostname,
    agent: false,
    ...options,
    headers: { host, ...options.headers },
  });
  const [response] = (await once(request, "response")) as [IncomingMessage];
  const issuer = String((response.socket as TLSSocket).getPeerCertificate().issuer.CN);
  return { status: response.statusCode ?? 0, headers: response.headers, text: await text(response), issuer };
}

export interface Pair {
  certFile: string;
  keyFile: string;
  cert: string;
  key: string;
}

export function selfSigned(issuer: string, ...names: string[]): Pair {
  const folder = scratchFolder();
  const [certFile, keyFile] = [path.join(folder, "cert.pem"), path.join(folder, "key.pem")];
  const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2".split(" ");
  const altNames = ["subjectAltName=IP:127.0.0.1", ...names.map((name) => `DNS:${name}`)].join();
  const subject = ["-subj", `/CN=${issuer}`, "-addext", altNames];
  execFileSync("openssl", [...request, ...subject, "-out", certFile, "-keyout", keyFile], { stdio: "pipe" });
  return { certFile, keyFile, cert: readFileSync(certFile, "utf8"), key: readFileSync(keyFile, "utf8") };
}

/** Pebble, which validates names for real: by this DNS, on these two ports. */
export interface Authority {
  directory: string;
  /** The certificate of Pebble's own API. */
  apiCertFile: string;
  root: string;
  rootFile: string;
  httpPort: number;
  httpsPort: number;
  daemon: Daemon;
}

export async function startAuthority(dns: NameServer): Promise<Authority> {
  const [api, management, httpPort, httpsPort] = [
    await quietPort(),
    await quietPort(),
    await quietPort(),
    await quietPort(),
  ];
  const { cert, certFile, keyFile } = selfSigned("pebble", "localhost");
  const pebble = {
    listenAddress: `127.0.0.1:${api}`,
    managementListenAddress: `127.0.0.1:${management}`,
    certificate: certFile,
    privateKey: keyFile,
    httpPort,
    tlsPort: httpsPort,
  };
  const folder = writeFiles(scratchFolder(), { "pebble.json": JSON.stringify({ pebble }) });
  let root = "";
  const daemon = await new Daemon(
    "pebble",
    ["-config", path.join(folder, "pebble.json"), "-dnsserver", dns.address],
    { PEBBLE_VA_NOSLEEP: "1", PEBBLE_WFE_NONCEREJECT: "0" },
  ).until(
    async () => (root = (await sendSecurely(`https://localhost:${management}/roots/0`, { ca: cert })).text),
  );
  const rootFile = path.join(writeFiles(folder, { "root.pem": root }), "root.pem");
  const directory = `https://127.0.0.1:${api}/dir`;
  return { directory, apiCertFile: certFile, root, rootFile, httpPort, httpsPort, daemon };
}

/** The Caddyfile that Keelson ships, on loopback and with Pebble as its only authority. */
export function caddyfileFor({ directory, apiCertFile, httpPort, httpsPort }: Authority): string {
  const options = [
    "admin off",
    "default_bind 127.0.0.1",
    `http_port ${httpPort}`,
    `https_port ${httpsPort}`,
    `cert_issuer acme {\ndir ${directory}\ntrusted_roots ${apiCertFile}\n}`,
  ];
  const shipped = readFileSync(path.join(packageRoot, "deploy/Caddyfile"), "utf8");
  return shipped.replace(/^\{$/m, ["{", ...options].join("\n"));
}
