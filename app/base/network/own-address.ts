import { createSocket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";
import type { Config } from "../settings/config";

/** Where this machine reaches the edge. */
export function ownAddress({ HOST, PORT, KEELSON_TLS_CERT_FILE }: Config): URL {
  const host = { "0.0.0.0": "127.0.0.1", "::": "::1" }[HOST] ?? HOST;
  return new URL(
    `${KEELSON_TLS_CERT_FILE ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${PORT}`,
  );
}

/** The local address that this machine would use to reach `address`. Nothing is sent. */
export async function addressToward(address: string): Promise<string> {
  const socket = createSocket(isIPv6(address) ? "udp6" : "udp4");
  try {
    socket.connect(9, address);
    await once(socket, "connect");
    return socket.address().address;
  } finally {
    socket.close();
  }
}
