import { Readable } from "node:stream";
import { expect, test } from "vitest";
import type { Engine } from "./engine";
import { containerLogs } from "./logs";

type Written = [time: number, text: string];

function frame([time, text]: Written): Buffer {
  const content = Buffer.from(`${new Date(time).toISOString().replace("Z", "000000Z")} ${text}\n`);
  const header = Buffer.from([1, 0, 0, 0, 0, 0, 0, 0]);
  header.writeUInt32BE(content.length, 4);
  return Buffer.concat([header, content]);
}

async function follow(...sent: Written[]): Promise<string[]> {
  const answers = [sent.map(frame)];
  const engine = { names: { container: String }, dial: async () => Readable.from(answers.pop() ?? []) };
  const options = { cursor: null, follow: true, signal: new AbortController().signal };
  const texts: string[] = [];
  for await (const { lines } of containerLogs(engine as unknown as Engine, "id", options))
    texts.push(...lines.map(({ text }) => text));
  return texts;
}

test("lines that the engine repeats after a rotation count once", async () => {
  expect(await follow([1, "a"], [2, "b"], [3, "c"], [2, "b"], [3, "c"], [4, "d"])).toEqual([..."abcd"]);
  expect(await follow([1, "a"], [2, "b"], [2, "b"], [3, "c"])).toEqual([..."abc"]);
});

test("equal lines, equal times and a clock that is set back lose nothing", async () => {
  const now = Date.now();
  expect(await follow([1, "a"], [2, "a"], [2, "b"], [now + 3_600_000, "c"], [now, "d"])).toEqual([
    ..."aabcd",
  ]);
});

test("a reader that comes back is told if the engine has discarded its place", async () => {
  async function read(cursor: string | null, ...kept: Written[]) {
    const engine = { names: { container: String }, dial: async () => Readable.from(kept.map(frame)) };
    const options = { cursor, follow: false, signal: new AbortController().signal };
    const batches = [];
    for await (const batch of containerLogs(engine as unknown as Engine, "id", options)) batches.push(batch);
    return { gaps: batches.map(({ followsGap }) => followsGap), cursor: batches.at(-1)!.cursor };
  }
  const { cursor, gaps } = await read(null, [1, "a"], [2, "b"]);
  expect(gaps).toEqual([false, false]);
  expect((await read(cursor, [2, "b"], [3, "c"])).gaps).toEqual([false]);
  expect((await read(cursor, [8, "h"], [9, "i"])).gaps).toEqual([true, false]);
});
