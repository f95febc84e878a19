import { readdir, readFile } from "node:fs/promises";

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
