// Turns what DNS and a handshake showed into a cause and a next step.
import { isIP } from "node:net";
import { networkInterfaces } from "node:os";
import { lookupLimitMs, type DnsAnswer } from "~/adapters/dns";
import type { Handshake } from "~/adapters/handshake";
import { isPublic } from "~/adapters/outbound";
import { bareHost, isLocalHost } from "~/base/network/hosts";
import type { Config } from "~/base/settings/config";
import type { LookupView } from "./schemas";
import type { Certificate, Findings } from "./tables";

/**
 * The certificate authorities that Caddy and Traefik use by default: Let's Encrypt, and ZeroSSL under its parent
 * company's name.
 */
const usualAuthorities = ["letsencrypt.org", "sectigo.com"];

const unchecked: LookupView = { status: "unchecked", found: [], message: "Not looked up yet." };

/** Some DNS forms keep the quotes that were pasted into them. */
export function proves(answer: DnsAnswer, token: string): boolean {
  return answer.values.some((value) => value.trim().replace(/^"(.*)"$/, "$1") === token);
}

function unanswered(outcome: "timeout" | "error"): LookupView {
  const cause =
    outcome === "timeout"
      ? `DNS did not answer within ${lookupLimitMs / 1000} seconds`
      : "The DNS server refused or failed the look-up";
  const message = `${cause}, so the record may well exist. Check the domain's name servers, then try again.`;
  return { status: outcome, found: [], message };
}

export function describeProof(answer: DnsAnswer | null, token: string): LookupView {
  if (!answer) return unchecked;
  const { outcome, values: found } = answer;
  if (outcome === "timeout" || outcome === "error") return unanswered(outcome);
  if (proves(answer, token)) return { status: "ok", found, message: "The TXT record is in place." };
  return outcome === "missing"
    ? { status: "missing", found, message: "There is no TXT record yet. A new one can take an hour to show." }
    : { status: "different", found, message: "No TXT record there has this value. Copy it again, whole." };
}

export function describeAddress(findings: Omit<Findings, "certificate"> | null): LookupView {
  if (!findings) return unchecked;
  const { serverAddresses } = findings;
  const { outcome, values: found } = findings.addresses;
  if (outcome === "timeout" || outcome === "error") return unanswered(outcome);
  if (outcome === "missing")
    return {
      status: "missing",
      found,
      message: "The name has no A or AAAA record. Point it at this server.",
    };
  if (serverAddresses.length === 0)
    return {
      status: "unchecked",
      found,
      message: "Keelson does not know this server's address, so it cannot tell whether this is right.",
    };
  const strays = found.filter((address) => !serverAddresses.includes(address));
  if (strays.length === 0) return { status: "ok", found, message: "The name leads to this server." };
  const types = [...new Set(strays.map((address) => (address.includes(":") ? "AAAA" : "A")))].join(" and ");
  return {
    status: "different",
    found,
    message:
      `The name's ${types} record leads to ${strays.join(", ")}, and this server is at ${serverAddresses.join(", ")}. ` +
      "Change or remove that record, unless it is a proxy of yours in front of this server.",
  };
}

function handshakeProblem(handshake: Handshake | null, port: number): string {
  if (!handshake)
    return "The name leads to a private address, which Keelson does not contact. The administrator can allow it with KEELSON_ALLOWED_NETWORKS.";
  if (handshake.reached === "nothing")
    return `Keelson could not connect to port ${port} at that name (${handshake.fault}). Check that the proxy runs, and that no firewall closes ports 80 and ${port}.`;
  if (handshake.reached !== "certificate")
    return "The server has no certificate for this name yet. Port 80 or 443 must be open to the authority, which may also be limiting new certificates. The proxy's log has its answer.";
  if (handshake.fault === "CERT_HAS_EXPIRED")
    return "The certificate has expired. The administrator can renew it, or find in the proxy's log why it was not renewed.";
  if (handshake.fault === "ERR_TLS_CERT_ALTNAME_INVALID")
    return "The server shows a certificate for other names. The administrator must supply one that covers this name.";
  return `Browsers do not trust the certificate from ${handshake.issuer} (${handshake.fault}). The proxy may be showing a stand-in, or leaving out the intermediate certificates.`;
}

interface Evidence extends Omit<Findings, "certificate"> {
  authorities: string[];
  /** Null if there was no address that Keelson may contact. */
  handshake: Handshake | null;
  port: number;
}

export function judgeCertificate({ authorities, handshake, port, ...findings }: Evidence): Certificate {
  const shown = handshake?.reached === "certificate" ? handshake : undefined;
  const facts = { issuer: shown?.issuer ?? null, expires_at: shown?.expiresAt ?? null };
  if (shown && !shown.fault) return { status: "valid", ...facts, problem: null };
  const address = describeAddress(findings);
  const isForbidden = authorities.length > 0 && !authorities.some((one) => usualAuthorities.includes(one));
  const causes = [
    !["ok", "unchecked"].includes(address.status) && address.message,
    isForbidden &&
      `A CAA record lets only ${authorities.slice(0, 5).join(", ")} issue certificates for this name. Add the CAA record 0 issue "letsencrypt.org".`,
  ].filter(Boolean);
  return { status: "failed", ...facts, problem: causes.join(" ") || handshakeProblem(handshake, port) };
}

// Where a custom domain should point, and what else stands between it and a visitor.

type Settings = Pick<Config, "KEELSON_URL" | "HOST">;

/** What a DNS record should point to: a name for a CNAME, or else the server's own addresses. */
export interface Pointer {
  alias: string | null;
  addresses: string[];
}

function interfaceAddresses(): string[] {
  return Object.values(networkInterfaces()).flatMap((list = []) => list.map(({ address }) => address));
}

/** A name under `localhost` leads every visitor to their own machine, so it is never advised. */
export function pointerTo(
  { KEELSON_URL }: Settings,
  appHost: string,
  ownAddresses = interfaceAddresses,
): Pointer {
  if (!isLocalHost(appHost)) return { alias: appHost, addresses: [] };
  const { hostname } = new URL(KEELSON_URL);
  if (isLocalHost(hostname)) return { alias: null, addresses: ownAddresses().filter(isPublic) };
  return isIP(bareHost(hostname))
    ? { alias: null, addresses: [bareHost(hostname)] }
    : { alias: hostname, addresses: [] };
}

/** `addresses` are the server's, and are null until its name has been looked up. For a cluster there are no `settings`. */
export function adviceOn(
  alias: string | null,
  addresses: string[] | null,
  settings: Settings | null,
): string[] {
  const advice: string[] = [];
  if (addresses?.length === 0)
    advice.push(
      `${alias ? `${alias} is not in DNS, so a CNAME to it leads nowhere yet.` : "Keelson does not know this server's public address."} ` +
        "Create an A record with the IP address that your hosting provider shows for the server.",
    );
  if (!settings) return advice;
  const { hostname, port } = new URL(settings.KEELSON_URL);
  if (isLocalHost(hostname) && (isLocalHost(settings.HOST) || settings.HOST === "::1"))
    advice.push(
      "Keelson listens on this machine only, so no visitor can reach the domain yet. " +
        "An administrator must put a proxy such as Caddy in front of it, or set HOST=0.0.0.0, and set KEELSON_URL to its public address.",
    );
  else if (port)
    advice.push(
      `Keelson serves port ${port}, which DNS cannot say, so visitors must add :${port} to the name.`,
    );
  return advice;
}
