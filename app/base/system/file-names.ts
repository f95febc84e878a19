// A file name is a sequence of bytes, which need not be valid UTF-8. In an "exact path", each invalid byte is replaced
// by a stand-in character from Unicode's last private-use plane. So the path survives JSON, URLs and Postgres, and
// still names exactly one file.
const firstStandIn = 0x10fe00;
const standIns = /[\u{10fe80}-\u{10feff}]/gu;

/** Matches one well-formed non-ASCII UTF-8 character, or else a single non-ASCII byte. */
const wideCharacter =
  /[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}|[\x80-\xff]/g;

const byteOf = (standIn: string): number => (standIn.codePointAt(0) ?? 0) - firstStandIn;

export function hasRawBytes(path: string): boolean {
  return path.search(standIns) >= 0;
}

export function exactPath(bytes: Buffer): string {
  return bytes.toString("latin1").replace(wideCharacter, (found) => {
    const own = Buffer.from(found, "latin1");
    // If a name really contains a stand-in character, that is encoded byte by byte too, so that two names never
    // collide.
    return found.length > 1 && !hasRawBytes(own.toString())
      ? own.toString()
      : String.fromCodePoint(...[...own].map((byte) => firstStandIn + byte));
  });
}

export function bytesOfPath(path: string): Buffer {
  return Buffer.concat(
    [...path].map((one) => (hasRawBytes(one) ? Buffer.of(byteOf(one)) : Buffer.from(one))),
  );
}

/** For people to read, as in `caf\xE9`. */
export function shownPath(path: string): string {
  return path.replace(standIns, (one) => `\\x${byteOf(one).toString(16).toUpperCase()}`);
}

/** Escapes a path for a shell's `printf %b`, because Node and Docker can pass only UTF-8 to a program. */
export function forPrintf(path: string): string {
  return path.replaceAll("\\", "\\\\").replace(standIns, (one) => `\\0${byteOf(one).toString(8)}`);
}
