import { expect, test } from "vitest";
import * as z from "zod";
import { breaksBetween, type Entry, type Schema } from "./breaks";

function breaks(side: keyof Entry, before: z.ZodRawShape, now: z.ZodRawShape): string[] {
  const surfaceOf = (fields: z.ZodRawShape) =>
    new Map([["it", { [side]: z.toJSONSchema(z.object(fields), { io: "input" }) as Schema }]]);
  return breaksBetween(surfaceOf(before), surfaceOf(now));
}

const text = z.string();
const named = z.object({ name: text });
const store = (fields: z.ZodRawShape) =>
  z.discriminatedUnion("kind", [
    z.object({ kind: z.literal("local"), path: text }),
    z.object({ kind: z.literal("s3"), ...fields }),
  ]);

test.each<[z.ZodRawShape, z.ZodRawShape, string]>([
  [{ a: text }, {}, "no longer takes a"],
  [{}, { a: text }, "now requires a"],
  [{ a: text.optional() }, { a: text }, "now requires a"],
  [{ a: text.default("") }, { a: text }, "now requires a"],
  [{ a: z.array(named) }, { a: z.array(named.extend({ b: text })) }, "now requires a[].b"],
  [{ a: z.record(text, named) }, { a: z.record(text, z.object({})) }, "no longer takes a.*.name"],
  [{ a: named.nullable() }, { a: named }, "no longer takes a as null"],
  [{ a: z.number() }, { a: z.int() }, "no longer takes a as number"],
  [{ a: z.enum(["x", "y"]) }, { a: z.enum(["x", "z"]) }, 'no longer takes a as "y"'],
  [{ a: text }, { a: z.enum(["x"]) }, "no longer takes a as string"],
  [{ a: store({}) }, { a: store({ bucket: text }) }, "now requires a.bucket"],
  [{ a: named }, { a: z.intersection(named, z.object({ b: text })) }, "now requires a.b"],
])("a request that has worked is refused: %$", (before, now, fault) => {
  expect(breaks("takes", before, now)).toEqual([`it ${fault}`]);
});

test.each<[z.ZodRawShape, z.ZodRawShape, string]>([
  [{ a: named.nullable() }, { a: z.object({}).nullable() }, "no longer gives a.name"],
  [{ a: text }, { a: text.optional() }, "no longer always gives a"],
  [{ a: z.array(text) }, { a: z.array(named) }, "no longer gives a[] as string"],
])("an answer has lost something: %$", (before, now, fault) => {
  expect(breaks("gives", before, now)).toEqual([`it ${fault}`]);
});

test("additions and wider types are free", () => {
  const before = { a: z.enum(["x"]), b: z.int(), c: named, d: store({}) };
  const now = {
    a: z.enum(["x", "y"]),
    b: z.number().nullable().optional(),
    c: z.union([text, named]),
    d: store({ bucket: text.optional() }),
    e: named.optional(),
  };
  expect(breaks("takes", before, now)).toEqual([]);
  expect(breaks("gives", { ...before, f: text.nullable() }, { ...before, e: named, f: text })).toEqual([]);
});
