import ipaddr from "ipaddr.js";

/** Where the engine picks the ports that it publishes. */
const ports = "32768:65535";

/**
 * The commands that close a node's published ports to all but the edges. They come before the engine's own rules, so
 * they also stop a container, whose address would otherwise become its node's, which may be an edge's.
 */
export function firewallCommands(edgeAddresses: string[], nodeAddresses: string[]): string {
  const rulesFor = (program: string, kind: string, bits: number): string[] => {
    const own = (addresses: string[]): string[] => [
      ...new Set(
        addresses
          .filter((one) => ipaddr.isValid(one))
          .map((one) => ipaddr.process(one))
          .filter((one) => one.kind() === kind && one.range() !== "loopback")
          .map(String),
      ),
    ];
    const family = kind === "ipv4" ? ipaddr.IPv4 : ipaddr.IPv6;
    const networks = new Set(
      own(nodeAddresses).map((one) => `${String(family.networkAddressFromCIDR(`${one}/${bits}`))}/${bits}`),
    );
    const jump = `PREROUTING -p tcp --syn --dport ${ports} -j KEELSON`;
    return [
      `-N KEELSON 2>/dev/null || ${program} -t raw -F KEELSON`,
      "-A KEELSON -i lo -j RETURN",
      ...own(edgeAddresses).map((address) => `-A KEELSON -s ${address} -j RETURN`),
      ...[...networks].map((network) => `-A KEELSON -d ${network} -j DROP`),
      "-A KEELSON -m addrtype --dst-type LOCAL -j DROP",
      `-C ${jump} 2>/dev/null || ${program} -t raw -I ${jump}`,
    ].map((rule) => `${program} -t raw ${rule}`);
  };
  return [...rulesFor("iptables", "ipv4", 24), ...rulesFor("ip6tables", "ipv6", 64)].join("\n");
}
