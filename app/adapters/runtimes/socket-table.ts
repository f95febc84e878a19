export interface ListeningSocket {
  port: number;
  loopback: boolean;
  inode: string;
}

const listening = "0A";
// Addresses are little-endian words: 127.x.x.x, ::1 and ::ffff:127.x.x.x.
const loopbackAddress = /^(.{6}7F|0{24}01000000|0{16}FFFF0000.{6}7F)$/;
/** Docker's resolver listens on 127.0.0.11 in every container. */
const engineResolver = "0B00007F";

/** Reads the text of Linux's /proc/net/tcp and tcp6. */
export function listeningSockets(table: string): ListeningSocket[] {
  return table.split("\n").flatMap((line) => {
    const [, local = "", , state, , , , , , inode = ""] = line.trim().split(/\s+/);
    const [address = "", port = ""] = local.split(":");
    if (state !== listening || address === engineResolver) return [];
    return [{ port: parseInt(port, 16), loopback: loopbackAddress.test(address), inode }];
  });
}
