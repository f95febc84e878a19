// Reads untrusted YAML. The library puts no limit on its own work, and continues after an error to collect more errors.
// Import this module on demand, since most processes never need it.
import {
  Composer,
  isAlias,
  isCollection,
  isNode,
  isPair,
  isScalar,
  Lexer,
  Parser,
  type CST,
  type Document,
} from "yaml";
import { lineAt } from "../text";

/** A line of an ordinary file has three or four tokens, so this allows 512 KiB of such lines. */
const maxTokens = 150_000;
const maxDepth = 100;
const maxAliases = 200;
/** How many values all aliases together may expand to. A long string counts as one for each 32 characters. */
const maxRepeatedValues = 50_000;

export class YamlFault extends Error {
  constructor(
    message: string,
    readonly offset: number,
    /** The library's error code, set for a syntax error. Without it, the message is advice for the user. */
    readonly code?: string,
  ) {
    super(message);
  }
}

/** The lexer keeps nothing, so this refuses an oversized text before any tree is built. */
function countTokens(text: string): void {
  let tokens = 0;
  let offset = 0;
  for (const token of new Lexer().lex(text)) {
    // Skip the control characters that the lexer inserts as markers.
    if (token.length === 1 && "\x02\x18\x1f".includes(token)) continue;
    offset += token.length;
    if (token.trim() && ++tokens > maxTokens) {
      const limit = maxTokens.toLocaleString("en");
      throw new YamlFault(
        `By here the file has ${limit} words and signs, which is the limit. Split it.`,
        offset,
      );
    }
  }
}

function* syntaxOf(text: string): Generator<CST.Token> {
  const parser = new Parser();
  for (const token of new Lexer().lex(text)) {
    yield* parser.next(token);
    if (parser.stack.length > maxDepth)
      throw new YamlFault(
        `This is nested more than ${maxDepth} deep. Check the brackets and the indents.`,
        parser.offset,
      );
  }
  yield* parser.end();
}

function compose(text: string): Document.Parsed {
  // The library's own search for repeated keys takes quadratic time.
  const composer = new Composer({ merge: true, uniqueKeys: false, logLevel: "error" });
  let warnings = 0;
  // The library has no option to stop at the first error, so its error handler is wrapped.
  const report = Reflect.get(composer, "onError") as (...details: unknown[]) => void;
  Reflect.set(composer, "onError", (source: unknown, code: string, message: string, isWarning?: boolean) => {
    if (isWarning && warnings++ > 0) return;
    report(source, code, message, isWarning);
    const [first] = composer.streamInfo().errors;
    if (first) throw new YamlFault(first.message, first.pos[0], first.code);
  });
  function* oneDocument(): Generator<CST.Token> {
    let documents = 0;
    for (const token of syntaxOf(text)) {
      if (token.type === "error") throw new YamlFault(token.message, token.offset, "UNEXPECTED_TOKEN");
      if (token.type === "document" && ++documents > 1)
        throw new YamlFault("A second document begins here. Keep one in a file.", token.offset);
      yield token;
    }
  }
  const [document] = composer.compose(oneDocument(), true, text.length);
  const [fault] = document?.errors ?? [];
  if (!document || fault) throw new YamlFault(fault?.message ?? "", fault?.pos[0] ?? 0, fault?.code);
  return document;
}

/** Computes the expanded size of the aliases without expanding them. */
function checkAliases(document: Document.Parsed): void {
  /** The size of each anchor's node. It is not set while that node is still being read. */
  const anchors = new Map<string, { size?: number }>();
  let aliases = 0;
  let repeated = 0;
  const sizeOf = (node: unknown): number => {
    if (isPair(node)) return sizeOf(node.key) + sizeOf(node.value);
    if (!isNode(node)) return 0;
    if (isAlias(node)) {
      const size = anchors.get(node.source)?.size;
      const fault = (message: string): YamlFault => new YamlFault(message, node.range?.[0] ?? 0);
      if (size === undefined)
        throw fault("This alias has no finished anchor above it. If it is text, put it in quotes.");
      if (++aliases > maxAliases)
        throw fault(`Aliases may repeat things at most ${maxAliases} times. Write them out.`);
      if ((repeated += size) > maxRepeatedValues)
        throw fault(
          `Aliases may repeat at most ${maxRepeatedValues.toLocaleString("en")} values. Split the file.`,
        );
      return size;
    }
    const anchor: { size?: number } = {};
    if (node.anchor) anchors.set(node.anchor, anchor);
    const items: unknown[] = isCollection(node) ? node.items : [];
    const own = 1 + (isScalar(node) ? (node.source?.length ?? 0) / 32 : 0);
    return (anchor.size = items.reduce((sum: number, item) => sum + sizeOf(item), own));
  };
  sizeOf(document.contents);
}

/** Throws a `YamlFault`. */
export function readYaml(text: string): Document.Parsed {
  countTokens(text);
  const document = compose(text);
  checkAliases(document);
  return document;
}

/** The plain value of a document from `readYaml`. The library's check of aliases is quadratic, and not needed again. */
export function valueOfYaml(
  document: Document.Parsed,
  reviver?: (key: unknown, value: unknown) => unknown,
): unknown {
  return document.toJS({ maxAliasCount: -1, reviver });
}

/** For callers that report a file's error as a single sentence. */
export function parseYaml(text: string): unknown {
  try {
    return valueOfYaml(readYaml(text));
  } catch (error) {
    if (error instanceof YamlFault) error.message = `line ${lineAt(text, error.offset)}: ${error.message}`;
    throw error;
  }
}
