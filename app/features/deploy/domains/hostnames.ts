import { isIP } from "node:net";
import { domainToASCII } from "node:url";
import { bareHost } from "~/base/network/hosts";
import type { Config } from "~/base/settings/config";

export const proofLabel = "_keelson";
/** A DNS name has at most 253 characters, and the name of the TXT record must fit too. */
const maxLength = 253 - `${proofLabel}.`.length;
const label = /^[a-z0-9]([a-z0-9-]*[a-z0-9])?$/;

/** Whether a name can stand in a routing rule as it is. */
export function isPlainHostname(name: string): boolean {
  return name.length <= 253 && name.split(".").every((one) => one.length <= 63 && label.test(one));
}

function spellingFault(typed: string): string | undefined {
  if (isIP(bareHost(typed))) return "Use a name such as app.example.com, and not an IP address.";
  if (typed.includes("*")) return "Wildcards are not supported. Add each name by itself.";
  if (typed.includes("_")) return "Certificates do not allow an underscore in a name. Use a dash instead.";
  if (/:\d+$/.test(typed)) return "Leave the port out.";
  // Checked before the conversion to ASCII, which silently drops or decodes some of these characters.
  if (/[^a-z0-9.\-\u00a1-\uffff]/i.test(typed))
    return "Use only letters, digits, dashes and dots, as in app.example.com.";
  return undefined;
}

/** Turns what was typed or pasted into the one spelling that is stored: lower case, and ASCII. */
export function readHostname(given: string): { hostname: string } | { fault: string } {
  const typed = given.trim().replace(/^https?:\/\/([^/?#]*).*$|^([^/]*)\/$/i, "$1$2");
  const fault = spellingFault(typed);
  if (fault) return { fault };
  const hostname = domainToASCII(typed).replace(/\.$/, "");
  if (Math.max(hostname.length, typed.length - 1) > maxLength) {
    return {
      fault: `Use at most ${maxLength} characters: DNS allows 253, and the record that proves the name needs the rest.`,
    };
  }
  if (!isPlainHostname(hostname) || isIP(hostname)) {
    return {
      fault:
        "That is not a hostname. Each part has 1 to 63 letters, digits or dashes, with no dash at either end.",
    };
  }
  return hostname.includes(".") ? { hostname } : { fault: "Use the whole name, such as app.example.com." };
}

/** Why no app may have this name, or undefined if one may. */
export function reservation(config: Config, hostname: string): string | undefined {
  if (hostname === new URL(config.KEELSON_URL).hostname)
    return "That is the dashboard's own address. Choose another name.";
  const zone = [config.KEELSON_APPS_DOMAIN, "localhost"].find((one) => `.${hostname}`.endsWith(`.${one}`));
  return zone && `Names under ${zone} are Keelson's to hand out. Use a domain of your own.`;
}
