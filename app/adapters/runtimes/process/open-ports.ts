import { readdir, readlink } from "node:fs/promises";
import type { OpenPort } from "../runtime";
import { listeningSockets } from "../socket-table";
import { membersOf, readProc } from "./groups";

/** The ports that a process group listens on. This works only on Linux. */
export async function portsOfGroup(groupId: number): Promise<OpenPort[] | undefined> {
  if (process.platform !== "linux") return undefined;
  const held = new Set<string>();
  for (const { pid } of await membersOf([groupId])) {
    for (const descriptor of await readdir(`/proc/${pid}/fd`).catch(() => [])) {
      held.add(await readlink(`/proc/${pid}/fd/${descriptor}`).catch(() => ""));
    }
  }
  return listeningSockets((await readProc("net/tcp")) + (await readProc("net/tcp6")))
    .filter(({ inode }) => held.has(`socket:[${inode}]`))
    .map(({ port }) => ({ port, unreachable: false }));
}
