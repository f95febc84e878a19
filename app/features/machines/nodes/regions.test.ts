import { expect, test } from "vitest";
import { ago } from "~/base/time";
import { isUp, regionNodeOf } from "./regions";
import type { Node } from "./tables";

const node = (changes: Partial<Node>) =>
  ({
    cpus: 4,
    memoryBytes: 1000,
    reservedCpus: 0,
    reservedMemoryBytes: 0,
    seenAt: new Date(),
    isDown: false,
    ...changes,
  }) as Node;

test.each([
  [{ reservedCpus: 2, reservedMemoryBytes: 100 }, 50, true],
  [{ reservedCpus: 1, memoryPercent: 94.99 }, 94.9, true],
  [{ reservedMemoryBytes: 950, cpuPercent: 3 }, 95, false],
  [{ isDraining: true }, 0, false],
])("a node with %o is %d%% used", (changes, used_percent, has_capacity) => {
  expect(regionNodeOf(node(changes))).toMatchObject({ used_percent, has_capacity });
});

test("a node counts until it is down or has been silent for 2 minutes", () => {
  expect(
    [{ seenAt: ago(115_000) }, { seenAt: ago(121_000) }, { isDown: true }].map((one) => isUp(node(one))),
  ).toEqual([true, false, false]);
});
