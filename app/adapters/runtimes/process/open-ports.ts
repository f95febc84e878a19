import { readdir, readFile, readlink } from "node:fs/promises";
import type { OpenPort } from "../runtime";
import { listeningSockets } from "../socket-table";

const read = (file: string): Promise<string> => readFile(file, "utf8").catch(() => "");

/** The ports that a process group listens on. Only Linux can tell. */
export async function portsOfGroup(groupId: number): Promise<OpenPort[] | undefined> {
  if (process.platform !== "linux") return undefined;
  const held = new Set<string>();
  for (const pid of (await readdir("/proc")).filter((name) => /^\d+$/.test(name))) {
    const stat = await read(`/proc/${pid}/stat`);
    if (stat.slice(stat.lastIndexOf(")") + 2).split(" ")[2] !== String(groupId)) continue;
    for (const descriptor of await readdir(`/proc/${pid}/fd`).catch(() => [])) {
      held.add(await readlink(`/proc/${pid}/fd/${descriptor}`).catch(() => ""));
    }
  }
  return listeningSockets((await read("/proc/net/tcp")) + (await read("/proc/net/tcp6")))
    .filter(({ inode }) => held.has(`socket:[${inode}]`))
    .map(({ port }) => ({ port, unreachable: false }));
}
