// restic's JSON output replaces each byte of a file name that is not UTF-8 with U+FFFD. Its plain listing has the
// original bytes, in the same order.
import { bytesOfPath, exactPath, hasRawBytes } from "~/base/system/file-names";

/** Whether decoding a name as UTF-8 may have lost some of its bytes. */
export function mayBeInexact(name: string): boolean {
  return name.includes("\uFFFD") || hasRawBytes(name);
}

/** Collects the exact bytes of such names from the plain listing of one folder. */
export class NonUtf8Names {
  private readonly names: string[] = [];
  private readonly prefix: string;
  private unfinished = "\n";

  constructor(folder: string) {
    this.prefix = bytesOfPath(folder === "/" ? "\n/" : `\n${folder}/`).toString("latin1");
  }

  /** A name can contain a line break but not a slash, so a name ends only where the next line begins with a slash. */
  readonly push = (chunk: Buffer): void => {
    const text = this.unfinished + chunk.toString("latin1");
    let from = 0;
    for (;;) {
      const start = text.indexOf(this.prefix, from);
      const end = start < 0 ? -1 : text.indexOf("\n/", start + this.prefix.length);
      if (end < 0) {
        this.unfinished = text.slice(start < 0 ? Math.max(from, text.length - this.prefix.length) : start);
        return;
      }
      const name = Buffer.from(text.slice(start + this.prefix.length, end), "latin1");
      if (!name.includes("/") && mayBeInexact(name.toString())) this.names.push(exactPath(name));
      from = end;
    }
  };

  end(): string[] {
    this.push(Buffer.from("/"));
    return this.names;
  }
}
