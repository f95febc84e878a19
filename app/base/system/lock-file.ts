import { link, rm, writeFile } from "node:fs/promises";
import { codeOf } from "../errors";
import { readJson } from "./files";
import { identify, isAlive, type ProcessIdentity } from "./processes";

export async function lockHolder(file: string): Promise<ProcessIdentity | undefined> {
  const holder = await readJson<ProcessIdentity>(file).catch(() => undefined);
  return holder && isAlive(holder) ? holder : undefined;
}

/** Takes the lock until this process exits. If a running process already holds it, returns that process. */
export async function takeLock(file: string): Promise<ProcessIdentity | undefined> {
  const draft = `${file}.${process.pid}`;
  await writeFile(draft, JSON.stringify(identify(process.pid)), { mode: 0o600 });
  try {
    // Creating a hard link is atomic, so nobody can read a half-written lock file.
    await link(draft, file);
    return undefined;
  } catch (error) {
    if (codeOf(error) !== "EEXIST") throw error;
  } finally {
    await rm(draft, { force: true });
  }
  return (await lockHolder(file)) ?? (await replaceStaleLock(file));
}

// Runs under a second lock. Otherwise two starting processes could each remove the lock that the other has just taken.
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
