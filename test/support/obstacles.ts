// Ways to hold up or break one statement of a running installation, from inside its Postgres.
// `write` is one of `writes` in records.ts.
import postgres from "postgres";
import { later } from "./cleanup";
import type { Installation } from "./installation";
import { eventually } from "./waiting";

interface Gate {
  reached(): Promise<unknown>;
  open(): Promise<void>;
  /** Rolls back the transactions that wait, and removes the gate. Postgres does not notice that their client was killed. */
  abort(): Promise<void>;
}

let gateCount = 0;

/** Returns the function that lets such statements pass again. */
export function refuse(keelson: Installation, write: string, message: string): Promise<() => Promise<void>> {
  return keelson.db.addTrigger(write, `raise '${message}'`);
}

/** A transaction that comes to such a statement stays there, with all its locks, until `open` or `abort`. */
export async function gate({ db, databaseUrl }: Installation, write: string): Promise<Gate> {
  const key = ++gateCount;
  const holder = postgres(databaseUrl, { max: 1 });
  const open = (): Promise<void> => holder.end({ timeout: 1 });
  later(open);
  await holder`select pg_advisory_lock(${key}::int)`;
  const remove = await db.addTrigger(write, `perform pg_advisory_xact_lock_shared(${key})`);
  return {
    open,
    reached: () =>
      eventually("the gate", async () => (await db.lockWaiters(key)).length, { timeoutMs: 240_000 }),
    async abort() {
      for (const pid of await db.lockWaiters(key)) await db.endConnection(pid);
      await remove();
      await open();
    },
  };
}
