import { link, rm, writeFile } from "node:fs/promises";
import { codeOf } from "../errors";
import { readJson } from "./files";
import { identify, isAlive, type ProcessIdentity } from "./processes";

export async function lockHolder(file: string): Promise<ProcessIdentity | undefined> {
  const holder = await readJson<ProcessIdentity>(file).catch(() => undefined);
  return holder && isAlive(holder) ? holder : undefined;
}

/** Takes the lock for the life of this process, or returns the living process that has it. */
export async function takeLock(file: string): Promise<ProcessIdentity | undefined> {
  const draft = `${file}.${process.pid}`;
  await writeFile(draft, JSON.stringify(identify(process.pid)), { mode: 0o600 });
  try {
    // A link appears whole or not at all, so nobody reads a half-written lock.
    await link(draft, file);
    return undefined;
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  } finally {
    await rm(draft, { force: true });
  }
  return (await lockHolder(file)) ?? (await replaceStaleLock(file));
}

// Under a second lock, or two starts could each remove the lock that the other has just taken.
async function replaceStaleLock(file: string): Promise<ProcessIdentity | undefined> {
  const guard = `${file}.takeover`;
  const rival = await takeLock(guard);
  if (rival) return rival;
  try {
    const holder = await lockHolder(file);
    if (holder) return holder;
    await rm(file, { force: true });
    return await takeLock(file);
  } finally {
    await rm(guard, { force: true });
  }
}
