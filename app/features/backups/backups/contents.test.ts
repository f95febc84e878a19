import { expect, test } from "vitest";
import * as z from "zod";
import { contentsSchema, contentsText } from "./contents";

test("a list of contents is written with every field that its schema has", () => {
  type Shape = { properties?: Record<string, Shape>; items?: Shape; anyOf?: Shape[] };
  const sample = ({ properties, items, anyOf }: Shape): unknown => {
    if (anyOf) return sample(anyOf[0]!);
    if (items) return [sample(items)];
    return properties
      ? Object.fromEntries(Object.entries(properties).map(([key, one]) => [key, sample(one)]))
      : "value";
  };
  const full = sample(z.toJSONSchema(contentsSchema) as Shape);
  expect(JSON.parse(contentsText(full as never))).toEqual(full);
  expect(JSON.stringify(full)).toContain("other_databases");
});
