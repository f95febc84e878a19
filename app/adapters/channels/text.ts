import type { Message } from "./channel";

/** Escapes one character at a time, so that truncation never splits an escape sequence. */
export type Escape = (character: string) => string;

/** `characters` counts UTF-16 code units, which is at least as strict as any service's own count. */
export type Limit = { characters: number; escape?: Escape } | { bytes: number; escape?: Escape };

const zeroWidthSpace = "\u200b";

export function replacing(replacements: Record<string, string>): Escape {
  return (character) => replacements[character] ?? character;
}

/** Puts an invisible space after each of these characters, so that it cannot begin a mention or formatting. */
export function breaking(marks: string): Escape {
  return (character) => (marks.includes(character) ? character + zeroWidthSpace : character);
}

export const html: Escape = replacing({ "&": "&amp;", "<": "&lt;", ">": "&gt;" });

const noMentions = breaking("@<");

export const markdown: Escape = (character) =>
  "\\*_~`|>#-+=[]".includes(character) ? `\\${character}` : noMentions(character);

function sizeOf(text: string, limit: Limit): number {
  return "bytes" in limit ? Buffer.byteLength(text) : text.length;
}

/** Escapes the text, and cuts it so that it stays within the limit together with `ending`. */
export function fit(text: string, limit: Limit, ending = ""): string {
  const room = ("bytes" in limit ? limit.bytes : limit.characters) - sizeOf(ending, limit);
  const pieces = Array.from(text, (character) => limit.escape?.(character) ?? character);
  let size = sizeOf(pieces.join(""), limit);
  if (size <= room) return pieces.join("") + ending;
  while (pieces.length > 0 && size + sizeOf("…", limit) > room) size -= sizeOf(pieces.pop() ?? "", limit);
  return `${pieces.join("")}…${ending}`;
}

export function wordsOf({ title, body }: Message): string {
  return body ? `${title}\n${body}` : title;
}

/** The whole message as one text, for a service with no title field. Truncation keeps the link. */
export function whole(message: Message, limit: Limit): string {
  return fit(wordsOf(message), limit, `\n${message.link}`);
}

/** The body and the link, for a service that has a title field. */
export function bodyWithLink({ body, link }: Message, limit: Limit): string {
  return body ? fit(body, limit, `\n${link}`) : link;
}
