import { once } from "node:events";
import { createServer, type AddressInfo } from "node:net";

/** Binds an address for a moment and returns its port. Port 0 finds a free one. */
async function bind(host: string, port: number): Promise<number> {
  const server = createServer().listen(port, host);
  await once(server, "listening");
  const bound = (server.address() as AddressInfo).port;
  await once(server.close(), "close");
  return bound;
}

export function freePort(): Promise<number> {
  return bind("127.0.0.1", 0);
}

export function canBind(host: string, port: number): Promise<boolean> {
  return bind(host, port).then(
    () => true,
    () => false,
  );
}
