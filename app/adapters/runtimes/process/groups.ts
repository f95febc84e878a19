import { readdir, readFile, readlink } from "node:fs/promises";
import type { OpenPort } from "../runtime";
import { listeningSockets } from "../socket-table";

/** A process may end at any moment, and then its files read as empty. */
export function readProc(file: string): Promise<string> {
  return readFile(`/proc/${file}`, "utf8").catch(() => "");
}

/** The processes in these process groups, each with the fields of its `stat` file, starting at the state field. */
export async function membersOf(
  groupIds: number[],
): Promise<{ pid: string; groupId: number; stat: string[] }[]> {
  const members = [];
  for (const pid of (await readdir("/proc")).filter((name) => /^\d+$/.test(name))) {
    const text = await readProc(`${pid}/stat`);
    const stat = text.slice(text.lastIndexOf(")") + 2).split(" ");
    const groupId = Number(stat[2]);
    if (groupIds.includes(groupId)) members.push({ pid, groupId, stat });
  }
  return members;
}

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
