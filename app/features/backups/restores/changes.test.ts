import { expect, test } from "vitest";
import { change } from "~/features/control/change-plans/plan";
import { checkStillConfirmed, lostDatabases } from "./changes";

const server = { id: "db_1", name: "main" };
const replacement = change("replace", "db_1", "database main");

test("only the databases that the new data lacks are lost", () => {
  expect(lostDatabases(server, ["analytics", "queue"], ["queue", "old"])).toMatchObject([
    { action: "delete", subject: "database analytics on the server main" },
  ]);
});

test("a database that appears after the confirmation stops the work, unless the plan could name none", () => {
  const now = [replacement, ...lostDatabases(server, ["late"], [])];
  const confirmedWith = (present: string[] | null) => ({
    digest: "digest",
    changes: [replacement, ...lostDatabases(server, present, [])],
  });
  expect(() => checkStillConfirmed(confirmedWith([]), now)).toThrow("database late on the server main");
  // A name cannot pass for the mark of a server that did not answer.
  expect(() => checkStillConfirmed(confirmedWith(["*"]), now)).toThrow("database late");
  expect(() => checkStillConfirmed(confirmedWith(null), now)).not.toThrow();
  expect(() => checkStillConfirmed({ changes: [replacement] }, now)).not.toThrow();
});
