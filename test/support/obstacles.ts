// Ways to hold up or break one statement of a running installation, from inside its Postgres.
import postgres from "postgres";
import { later } from "./cleanup";
import type { Installation } from "./installation";
import { eventually } from "./waiting";

let count = 0;

async function addTrigger(keelson: Installation, when: string, body: string): Promise<string> {
  const name = `obstacle_${++count}`;
  await keelson.sql(`create function ${name}() returns trigger language plpgsql
    as $$ begin ${body}; return coalesce(new, old); end $$`);
  await keelson.sql(`create trigger ${name} before ${when} execute function ${name}()`);
  return name;
}

/** `when` is the middle of a CREATE TRIGGER. Returns the function that lets such statements pass again. */
export async function refuse(
  keelson: Installation,
  when: string,
  message: string,
): Promise<() => Promise<unknown>> {
  const name = await addTrigger(keelson, when, `raise '${message}'`);
  return () => keelson.sql(`drop function ${name} cascade`);
}

/** A transaction that comes to such a statement stays there, with all its locks, until `open`. */
export async function gate(
  keelson: Installation,
  when: string,
): Promise<{ reached(): Promise<unknown>; open(): Promise<void> }> {
  const key = count + 1;
  await addTrigger(keelson, when, `perform pg_advisory_xact_lock_shared(${key})`);
  const holder = postgres(keelson.databaseUrl, { max: 1 });
  const open = (): Promise<void> => holder.end({ timeout: 1 });
  later(open);
  await holder`select pg_advisory_lock(${key}::int)`;
  const waiters = `select from pg_locks where locktype = 'advisory' and objid = ${key} and not granted`;
  return {
    open,
    reached: () =>
      eventually("the gate", async () => (await keelson.sql(waiters)).length > 0, {
        timeoutMs: 240_000,
        everyMs: 500,
      }),
  };
}
