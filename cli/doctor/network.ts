import { isIP } from "node:net";
import { Dns } from "~/adapters/dns";
import { tlsHandshake } from "~/adapters/handshake";
import { randomLetters } from "~/base/ids";
import { bareHost } from "~/base/network/hosts";
import { canBind } from "~/base/network/ports";
import type { Config } from "~/base/settings/config";
import { second } from "~/base/time";
import { requestLocalEdge } from "../own-edge";
import { failed, ok, warning, type Finding } from "./finding";

const isLocal = (name: string): boolean => /(^|\.)localhost$/.test(name);

function dashboardHost(config: Config): string {
  return bareHost(new URL(config.KEELSON_URL).hostname);
}

export async function checkDns(config: Config): Promise<Finding> {
  const { KEELSON_APPS_DOMAIN: appsDomain, KEELSON_DNS_SERVERS: servers } = config;
  const names = [dashboardHost(config), `*.${appsDomain}`].filter((name) => !isLocal(name) && !isIP(name));
  const dns = new Dns(servers);
  const answers = await Promise.all(names.map((name) => dns.addresses(name.replace("*", randomLetters(12)))));
  if (answers.some(({ outcome }) => outcome === "timeout" || outcome === "error"))
    return failed(
      "DNS does not answer.",
      `Check ${servers.length > 0 ? "KEELSON_DNS_SERVERS" : "/etc/resolv.conf"}, and the domain's name servers.`,
    );
  const missing = names.filter((_, index) => answers[index]?.outcome === "missing");
  if (missing.length > 0)
    return failed(
      `There is no record for ${missing.join(" or ")}.`,
      "Create an A record with this server's address.",
    );
  if (isLocal(appsDomain))
    return warning(
      "Apps are under localhost, where only this machine finds them.",
      "Set KEELSON_APPS_DOMAIN, and point a wildcard record here.",
    );
  const leads = answers.map(({ values }) => values.join(", "));
  const message = `${names.map((name, index) => `${name} leads to ${leads[index]}`).join(", and ")}.`;
  return new Set(leads).size === 1 ? ok(message) : warning(message, "Point both at this server.");
}

export async function checkPorts(config: Config): Promise<Finding> {
  const { HOST, PORT } = config;
  if (await canBind(HOST, PORT)) return ok(`Port ${PORT} on ${HOST} is free. Keelson is not running.`);
  const answer = await requestLocalEdge(config, "/health", 5 * second);
  if (answer?.status === 200 && answer.text.includes('"checks"'))
    return ok(`Keelson answers on port ${PORT}.`);
  if (answer?.status === 503 && /"checks"|Keelson/.test(answer.text))
    return failed(
      `The edge answers on port ${PORT}, but Keelson is not ready.`,
      "Start the control plane, or read its log.",
    );
  return failed(
    `Port ${PORT} on ${HOST} is another program's, or not open to this user.`,
    `Stop that program (ss -ltnp 'sport = ${PORT}' names it), or set another PORT and HOST.`,
  );
}

/** Connects as a visitor would, so it checks the public port, the proxy and the certificate. */
export async function checkHttps(config: Config): Promise<Finding> {
  const url = new URL(config.KEELSON_URL);
  const name = dashboardHost(config);
  if (url.protocol === "http:")
    return warning(
      `${url.origin} is plain HTTP.`,
      "Put Caddy in front, and start KEELSON_URL with https://.",
    );
  const port = Number(url.port || 443);
  const [host] =
    isLocal(name) || isIP(name) ? [name] : (await new Dns(config.KEELSON_DNS_SERVERS).addresses(name)).values;
  if (!host) return failed(`${name} has no address to try.`, "Fix DNS first.");
  const seen = await tlsHandshake({ host, port }, isIP(name) ? "" : name, new AbortController().signal);
  if (seen.reached === "nothing")
    return failed(
      `Nothing answers on port ${port} of ${host}.`,
      `Start the proxy, and open ports 80 and ${port} in the firewall.`,
    );
  if (seen.reached !== "certificate" || seen.fault)
    return failed(
      `${name} has no certificate that browsers trust (${seen.fault}).`,
      "Start Keelson, open port 80, and read the proxy's log.",
    );
  if (!config.KEELSON_TLS_CERT_FILE && config.KEELSON_TRUSTED_PROXIES.length === 0)
    return warning(
      "Apps see the proxy's address in place of the visitor's.",
      "Set KEELSON_TRUSTED_PROXIES=127.0.0.1.",
    );
  return ok(`${name} has a certificate from ${seen.issuer}, until ${seen.expiresAt?.slice(0, 10)}.`);
}
