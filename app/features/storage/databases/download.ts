import { dumpDatabase } from "~/adapters/databases/dumps";
import { readFrom } from "~/adapters/stores";
import { conflict } from "~/base/errors";
import { newId } from "~/base/ids";
import { appendEvent } from "~/base/state/events";
import { peeked, pulled } from "~/base/system/streams";
import type { Download } from "~/features/endpoint";
import { authorize, inWorkspace, type Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";
import { discardStore, temporaryStore } from "../operations/spare-stores";
import { duringTransfer } from "../operations/transfers";
import { describeOutage } from "./lifecycle";
import { dumpFileOf, findDatabase, serverOf } from "./store";

/** A new dump. It is written whole before the first byte is sent, so that a failure is an error and not a short file. */
export async function downloadDump(platform: Platform, actor: Actor, id: string): Promise<Download> {
  const { db, keyring, runtime, shutdown } = platform;
  const database = await findDatabase(db, actor, id);
  authorize(actor, "read_secrets");
  if (database.status !== "running") throw conflict(describeOutage(database));
  await appendEvent(db, "database.read", inWorkspace(actor), { name: database.name });
  const name = dumpFileOf(database);
  const chunks = pulled(shutdown, (write, signal) =>
    duringTransfer(actor, async () => {
      const context = { tasks: runtime.tasks, owner: newId("download"), signal };
      const storeId = await temporaryStore(db);
      try {
        await dumpDatabase(context, serverOf(keyring, database), database, { storeId, name }, "database");
        await readFrom(context, storeId, name, write);
      } finally {
        await discardStore(db, storeId);
      }
    }),
  );
  return { name, content: (await peeked(chunks)).content };
}
