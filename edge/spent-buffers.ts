import { mebibyte } from "~/base/text";

const collectEveryBytes = 8 * mebibyte;
let bytesSince = 0;

/** Each chunk has a buffer of its own, and V8 lets 32 MiB of spent ones pile up before it looks for them. */
export function noteRelayed({ length }: Buffer): void {
  if ((bytesSince += length) < collectEveryBytes) return;
  bytesSince = 0;
  globalThis.gc?.({ type: "minor" });
}
