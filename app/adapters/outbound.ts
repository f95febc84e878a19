import type { LookupAddress } from "node:dns";
import { lookup } from "node:dns/promises";
import http from "node:http";
import https from "node:https";
import ipaddr from "ipaddr.js";
import { failure, forbidden, messageOf } from "~/base/errors";
import { bareHost } from "~/base/network/hosts";

type Resolver = (hostname: string) => Promise<LookupAddress[]>;

export const maxRedirects = 5;

export function isPublic(address: string): boolean {
  return ipaddr.process(address).range() === "unicast";
}

/** Decides which IP addresses a user-supplied URL may reach. Callers must connect only to those it returns. */
export class AddressGuard {
  private readonly allowed: [ipaddr.IPv4 | ipaddr.IPv6, number][];

  constructor(
    allowedNetworks: string[],
    private readonly resolver: Resolver = (hostname) => lookup(hostname, { all: true }),
  ) {
    this.allowed = allowedNetworks.map((range) => ipaddr.parseCIDR(range));
  }

  isAllowed(address: string): boolean {
    const parsed = ipaddr.process(address);
    return this.allowed.some((range) => range[0].kind() === parsed.kind() && parsed.match(range));
  }

  /** The addresses of a URL's host that may be used. Throws `forbidden` if there are none. */
  async resolve(url: URL): Promise<LookupAddress[]> {
    const hostname = bareHost(url.hostname);
    const found = await this.resolver(hostname).catch((error: unknown) => {
      throw failure(`The host ${hostname} could not be found (${messageOf(error)}). Check the address.`);
    });

    const usable = found.filter(
      ({ address }) => this.isAllowed(address) || (url.protocol === "https:" && isPublic(address)),
    );
    if (usable.length > 0) return usable;
    throw forbidden(
      found.some(({ address }) => isPublic(address))
        ? `Plain http:// to ${hostname} is not safe. Use the https:// address.`
        : `${hostname} is a private or local address. The administrator can allow it with KEELSON_ALLOWED_NETWORKS.`,
    );
  }

  /** Where a GET of this URL ends up, with every hop checked. */
  async followRedirects(start: URL, signal: AbortSignal): Promise<URL> {
    let url = start;
    for (let hop = 0; hop <= maxRedirects; hop++) {
      const location = await redirectOf(url, await this.resolve(url), signal);
      if (!location) return url;
      url = new URL(location, url);
      if (!["https:", "http:"].includes(url.protocol)) break;
    }
    throw failure(
      `${start.host} redirects too often, or away from the web. Use the address that it leads to.`,
    );
  }
}

/** Connects to the addresses that were checked, without a second DNS look-up that could give different ones. */
export function pinnedTo(addresses: LookupAddress[]): http.RequestOptions {
  return { agent: false, lookup: (_hostname, _options, answer) => answer(null, addresses) };
}

function redirectOf(url: URL, addresses: LookupAddress[], signal: AbortSignal): Promise<string | undefined> {
  return new Promise((resolve, reject) => {
    const options: http.RequestOptions = { ...pinnedTo(addresses), signal, timeout: 15_000 };
    const request = (url.protocol === "https:" ? https : http).get(url, options, (response) => {
      response.destroy();
      resolve(String(response.statusCode).startsWith("3") ? response.headers.location : undefined);
    });
    request.on("timeout", () => request.destroy(new Error("no answer in 15 seconds")));
    request.on("error", (error) =>
      reject(failure(`${url.host} could not be reached (${messageOf(error)}).`)),
    );
  });
}
