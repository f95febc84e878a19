import type { Address, HealthResult } from "./health-check";
import type { StoreContext } from "./stores";

// restic's image has BusyBox's nc, and the one packed from the machine's own programs has bash.
const script = `request() { printf 'GET %s HTTP/1.1\\r\\nHost: %s\\r\\nX-Forwarded-Proto: %s\\r\\nConnection: close\\r\\n\\r\\n' "$TARGET" "$NAME" "$SCHEME"; }
if [ -n "$BASH_VERSION" ]; then exec 3<>"/dev/tcp/$ADDRESS/$PORT"; request >&3; read -r -t 20 line <&3; echo "$line"
else { request; sleep 3; } | nc -w 20 "$ADDRESS" "$PORT" | head -n 1; fi`;

/** Sends one health check request from inside the owner's sandbox, which cannot be reached from outside. */
export async function checkHealthInSandbox(
  { tasks, ...io }: StoreContext,
  { host, port }: Address,
  path: string,
  appUrl: URL,
): Promise<HealthResult> {
  const { stdout } = await tasks.run({
    ...io,
    command: ["sh", "-c", 'exec "$(command -v bash || echo sh)" -c "$0"', script],
    env: {
      ADDRESS: host,
      PORT: String(port),
      TARGET: path,
      NAME: appUrl.host,
      SCHEME: appUrl.protocol.slice(0, -1),
    },
    network: { kind: "sandbox" },
  });
  const status = /^HTTP\/1\.[01] (\d{3})/.exec(stdout[0] ?? "")?.[1];
  return status ? { status: Number(status) } : { silent: "no answer" };
}
