import { UserError } from "../errors";
import { lineAt } from "../text";

const maxDepth = 200;

/**
 * Parses untrusted JSON. A limit on bytes is not enough: a value of two bytes can take a hundred in memory, and a
 * thousand as a validation error. Throws a SyntaxError, or `too_large` with `what` in its message.
 */
export function parseJson(text: string, what: string, maxValues = 100_000): unknown {
  const tooLarge = (fault: string): UserError =>
    new UserError("too_large", `${what} ${fault}, which is the limit. Make it smaller.`);
  let values = 0;
  let depth = 0;
  let isInString = false;
  for (let index = 0; index < text.length; index++) {
    const character = text[index];
    if (character === '"') isInString = !isInString;
    else if (isInString) index += Number(character === "\\");
    else if (character === "]" || character === "}") depth--;
    else if (character === "," || character === "[" || character === "{") {
      if (character !== "," && ++depth > maxDepth) throw tooLarge(`is nested more than ${maxDepth} deep`);
      if (++values > maxValues) throw tooLarge(`holds more than ${maxValues.toLocaleString("en")} values`);
    }
  }
  return JSON.parse(text);
}

/** Explains why a file is not valid JSON, for the person who edits it. `message` is the parser's error. */
export function jsonFault(text: string, message: string): string {
  if (!text.trim()) return "it is empty";
  // Blanking the strings keeps every offset, and leaves only what lies between them.
  const bare = text.replace(/"(?:[^"\\\n]|\\.?)*"?/g, (string) => "_".repeat(string.length));
  const slips: [RegExp, string][] = [
    [/```/, "remove the ``` lines around the text"],
    [/\/[/*]/, "JSON has no comments"],
    [/,\s*[}\]]/, "remove the comma after the last entry"],
    [/\u00a0/, "type a plain space in place of the no-break one"],
  ];
  for (const [pattern, advice] of slips) {
    const offset = bare.search(pattern);
    if (offset !== -1) return `line ${lineAt(text, offset)}: ${advice}`;
  }
  return message.replace(
    / (?:in JSON )?at position (\d+).*/,
    (_, offset) => ` on line ${lineAt(text, Number(offset))}`,
  );
}
