import { expect, test } from "vitest";
import { change, checkPlan, planIn, planOf, secretChanges, unconfirmed } from "./plan";
import { changeLines } from "./wording";

const [shop, blog] = [
  { id: "app_1", name: "shop" },
  { id: "app_2", name: "blog" },
];
const volume = (...apps: (typeof shop)[]) => change("replace", "vol_1", "volume data", { apps });

function refusalOf(...args: Parameters<typeof checkPlan>) {
  try {
    return checkPlan(...args);
  } catch (error) {
    return error;
  }
}

test("a digest depends on the changes and on what they are about, and not on the notes", () => {
  const { digest } = planOf("bak_1", [volume(shop)], ["A note."]);
  expect(planOf("bak_1", [volume(shop)]).digest).toBe(digest);
  for (const other of [planOf("bak_2", [volume(shop)]), planOf("bak_1", [volume(blog)]), planOf("bak_1", [])])
    expect(other.digest).not.toBe(digest);
});

test("a stale digest is refused with the new plan, and none at all passes", () => {
  const now = planOf("bak_1", [volume(blog)]);
  expect([refusalOf(undefined, now), refusalOf(now.digest, now)]).toEqual([undefined, undefined]);
  const refusal = refusalOf(planOf("bak_1", [volume(shop)]).digest, now);
  expect(refusal).toMatchObject({ code: "conflict" });
  expect(planIn(refusal)).toEqual(now);
});

test("later work may do less than was confirmed, under other names too, but never more", () => {
  const confirmed = [volume(shop)];
  for (const now of [[], [volume()], [volume({ ...shop, name: "store" })]])
    expect(unconfirmed(confirmed, now)).toEqual([]);
  const more = [volume(blog), volume(shop, blog), change("delete", "vol_1", "volume data")];
  expect(unconfirmed(confirmed, more)).toEqual(more);
});

test("what a plan could not name covers what is found later, but not the other way round", () => {
  const [any, one, elsewhere] = ["db_1/*", "db_1/analytics", "db_2/analytics"].map((id) =>
    change("delete", id, id),
  );
  expect(unconfirmed([any!], [one!, elsewhere!])).toEqual([elsewhere]);
  expect(unconfirmed([one!], [any!])).toEqual([any]);
});

test("secrets that differ are named, and their values are not", () => {
  const present = { SAME: "s3cret", KEY: "s3cret-new", ADDED: "", constructor: "s3cret" };
  const changes = secretChanges("variable", shop, present, {
    SAME: "s3cret",
    KEY: "s3cret-old",
    GONE: "s3cret",
  });
  expect(changeLines(changes).filter((line) => !line.startsWith(" "))).toEqual([
    "- variable ADDED of shop",
    "+ variable GONE of shop",
    "~ variable KEY of shop",
    "- variable constructor of shop",
  ]);
  expect(JSON.stringify(changes)).not.toContain("s3cret");
});
