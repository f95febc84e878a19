import { invalidField } from "~/base/errors";

const maxRecipients = 10;

export interface Endpoint {
  hostname: string;
  port: number;
  /** Without TLS, only the administrator's allowed networks may be reached. */
  encrypted: boolean;
}

export function refuse(fault: string): never {
  throw invalidField("url", fault);
}

/** Returns the value if it is present and matches the pattern, and otherwise throws `fault`. */
export function need(value: string | undefined, fault: string, pattern = /^[^\s]+$/): string {
  return value && pattern.test(value) ? value : refuse(fault);
}

export function needSome(values: string[], fault: string, pattern?: RegExp): string[] {
  if (values.length === 0) refuse(fault);
  if (values.length > maxRecipients) refuse(`Name at most ${maxRecipients} recipients in one channel.`);
  return values.map((value) => need(value, fault, pattern));
}

function decode(text: string): string {
  let decoded: string;
  try {
    decoded = decodeURIComponent(text);
  } catch {
    refuse("A % in it begins no valid escape. Write a literal % as %25.");
  }
  return /\p{Control}/u.test(decoded)
    ? refuse("Remove the encoded line break or control character.")
    : decoded;
}

/** A channel's URL in decoded parts. It records which options were read, so that a misspelt one can be refused. */
export class ChannelUrl {
  readonly raw: URL;
  readonly scheme: string;
  readonly user: string;
  readonly password: string;
  /** Without the port. Many services keep a key here, so its case is kept. */
  readonly host: string;
  readonly segments: string[];
  readonly fragment: string;
  readonly query: [name: string, value: string][];
  readonly knownOptions = new Set<string>();

  constructor(text: string) {
    if (!/^[a-z][a-z0-9+]*:\/\//i.test(text)) refuse("Begin with a scheme, such as https:// or ntfy://.");
    // The parser's own error would quote the whole URL, including its secrets.
    if (!URL.canParse(text))
      refuse(
        "It is not a valid URL. Check its host and port, and percent-encode any # / ? or @ in a password.",
      );
    this.raw = new URL(text);
    const { protocol, username, password, hostname, pathname, hash, search } = this.raw;
    this.scheme = protocol.slice(0, -1);
    this.user = decode(username);
    this.password = decode(password);
    this.host = decode(hostname);
    this.segments = pathname.split("/").filter(Boolean).map(decode);
    this.fragment = decode(hash);
    decode(search);
    this.query = [...this.raw.searchParams];
  }

  /** Names are in lower case, and any after the first are aliases. */
  option(...names: string[]): string | undefined {
    for (const name of names) this.knownOptions.add(name);
    return this.query.find(([name]) => names.includes(name.toLowerCase()))?.[1] || undefined;
  }

  options(...names: string[]): Record<string, string | undefined> {
    return Object.fromEntries(names.map((name) => [name, this.option(name)]));
  }

  list(...names: string[]): string[] {
    return (this.option(...names) ?? "")
      .split(",")
      .map((item) => item.trim())
      .filter(Boolean);
  }

  /** An option that must have one of these values. Returned in lower case. */
  choice(name: string, values: string[]): string | undefined {
    const value = this.option(name)?.toLowerCase();
    if (value && !values.includes(value)) refuse(`The option ${name} must be one of: ${values.join(", ")}.`);
    return value;
  }

  flag(...names: [string, ...string[]]): boolean | undefined {
    const value = this.option(...names);
    if (value === undefined) return undefined;
    return /^[t1y]/i.test(
      need(value, `The option ${names[0]} must be yes or no.`, /^(true|false|[01yn]|yes|no)$/i),
    );
  }

  number(name: string, min: number, max: number): number | undefined {
    const value = this.option(name);
    if (value === undefined) return undefined;
    return /^-?\d+$/.test(value) && Number(value) >= min && Number(value) <= max
      ? Number(value)
      : refuse(`The option ${name} must be a whole number from ${min} to ${max}.`);
  }

  /** The server that the URL names. */
  endpoint(encrypted: boolean, defaultPort: number): Endpoint {
    const fault = "Name the server's host after the //.";
    const address = `https://${need(this.host, fault, /^[^\s/\\?#@]+$/)}`;
    if (!URL.canParse(address)) refuse(fault);
    if (this.flag("disabletlsverification", "insecureskipverify", "skiptlsverify"))
      refuse(
        "Keelson always checks certificates. The administrator can trust your own authority with NODE_EXTRA_CA_CERTS.",
      );
    return { hostname: new URL(address).hostname, port: Number(this.raw.port || defaultPort), encrypted };
  }

  /** The web server that the URL names, which speaks HTTPS unless an option says otherwise. */
  server(defaultPort?: number): { endpoint: Endpoint; origin: string } {
    const isPlain = [this.flag("disabletls"), this.choice("scheme", ["http", "https"]) === "http"].includes(
      true,
    );
    const endpoint = this.endpoint(!isPlain, defaultPort ?? (isPlain ? 80 : 443));
    return {
      endpoint,
      origin: new URL(`${isPlain ? "http" : "https"}://${endpoint.hostname}:${endpoint.port}`).origin,
    };
  }
}

export function pathOf(segments: string[]): string {
  return segments.map((segment) => `/${encodeURIComponent(segment)}`).join("");
}

/** Builds a query string, leaving out the entries that are not set. */
export function queryOf(values: Record<string, string | undefined>): string {
  return new URLSearchParams(
    Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, value]])),
  ).toString();
}
