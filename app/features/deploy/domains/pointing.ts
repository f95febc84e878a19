// Where a custom domain should point, and what else stands between it and a visitor.
import { isIP } from "node:net";
import { networkInterfaces } from "node:os";
import { isPublic } from "~/adapters/outbound";
import { bareHost, isLocalHost } from "~/base/network/hosts";
import type { Config } from "~/base/settings/config";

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
