import { isIP } from "node:net";
import * as z from "zod";

function isDnsServer(server: string): boolean {
  const [, host = server, port = "53"] =
    /^\[(.+)\]:(\d+)$/.exec(server) ?? /^([^:]+):(\d+)$/.exec(server) ?? [];
  return isIP(host) !== 0 && Number(port) >= 1 && Number(port) <= 65535;
}

/** The settings of domains and HTTPS. Each message completes the sentence "It must be …". */
export const networkSettings = {
  KEELSON_DNS_SERVERS: z
    .string()
    .transform((list) => list.split(",").flatMap((server) => server.trim() || []))
    .transform((servers) => servers.map((server) => server.replace(/^localhost(?=:|$)/, "127.0.0.1")))
    .refine(
      (servers) => servers.every(isDnsServer),
      "IP addresses such as 1.1.1.1 or 10.0.0.2:5353, with commas",
    )
    .default([]),
  KEELSON_TLS_CERT_FILE: z.string().optional(),
  KEELSON_TLS_KEY_FILE: z.string().optional(),
  KEELSON_TRAEFIK_TOKEN: z
    .string()
    .regex(/^\S{16,}$/, "at least 16 characters long, with no spaces (try: openssl rand -hex 32)")
    .optional(),
};
