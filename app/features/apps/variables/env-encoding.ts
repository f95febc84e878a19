import { isUtf8 } from "node:buffer";
import { fieldsError } from "~/base/input/validation";
import { decodeText } from "~/base/text";

/** Decodes an uploaded file. Windows-1252 is only a guess, so it comes with a warning, and only where it is likely. */
export function decodeEnvFile(bytes: Uint8Array): { text: string; warnings: string[] } {
  const text = decodeText(bytes);
  if (isUtf8(bytes) || bytes.subarray(0, 4).includes(0) || (bytes[0] ?? 0) >= 0xfe)
    return { text, warnings: [] };
  const lines = Buffer.from(bytes)
    .toString("latin1")
    .split(/\r\n?|\n/);
  const strange = lines.findIndex((line) => !isUtf8(Buffer.from(line, "latin1")));
  const settings = lines.filter((line) => !line.trimStart().startsWith("#")).join("\n");
  // Text in a Western language rarely has four accented letters in a row, and never has the byte pairs of UTF-8.
  if (/[\x80-\xff]{4}|[\xc2-\xc5][\x80-\xbf]|\xe2\x82\xac/.test(settings)) {
    throw fieldsError({
      [`line ${strange + 1}`]: "This is not UTF-8, and its encoding cannot be told. Save the file as UTF-8.",
    });
  }
  return {
    text,
    warnings: [
      `The file is not UTF-8, so it was read as Windows-1252. Check the special characters, from line ${strange + 1} on.`,
    ],
  };
}
