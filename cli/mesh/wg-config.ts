import type { Member, Roster } from "./roster";

/** By default wg-quick derives the MTU from the local link, whose frames may be larger than the internet allows. */
const mtu = 1420;
/** Often enough to keep a NAT's mapping open. */
const keepaliveSeconds = 25;

/** Every machine has every other as a peer, so that nodes still reach each other while the control plane is down. */
function peers({ members }: Roster, own: Member): string[] {
  return members
    .filter(({ key }) => key !== own.key)
    .flatMap(({ name, key, address, endpoint }) => [
      "",
      `# ${name}`,
      "[Peer]",
      `PublicKey = ${key}`,
      `AllowedIPs = ${address}/32`,
      ...(endpoint ? [`Endpoint = ${endpoint}`] : []),
      ...(own.endpoint ? [] : [`PersistentKeepalive = ${keepaliveSeconds}`]),
    ]);
}

/** `wg` itself refuses the lines that are for `wg-quick`. */
export function wgConfig(reader: "wg-quick" | "wg", roster: Roster, own: Member, privateKey: string): string {
  const link = [`Address = ${own.address}/${roster.network.split("/")[1]}`, `MTU = ${mtu}`];
  return [
    "# Written by keelson mesh, which replaces this file at each change.",
    "[Interface]",
    `PrivateKey = ${privateKey}`,
    `ListenPort = ${roster.port}`,
    ...(reader === "wg-quick" ? link : []),
    ...peers(roster, own),
    "",
  ].join("\n");
}
