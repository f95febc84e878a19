import { Resolver } from "node:dns/promises";
import { codeOf } from "~/base/errors";
import { toStorable } from "~/base/text";
import { second } from "~/base/time";

export const lookupLimitMs = 8 * second;
const maxValues = 50;

/** `missing` means that the record does not exist. After `timeout` or `error`, that is unknown. */
export interface DnsAnswer {
  outcome: "found" | "missing" | "timeout" | "error";
  values: string[];
}

const outcomeOfCode: Record<string, DnsAnswer["outcome"]> = {
  ENOTFOUND: "missing",
  ENODATA: "missing",
  ETIMEOUT: "timeout",
  ECANCELLED: "timeout",
};

/** Asks the given servers, or else the system's. Each look-up has a resolver of its own, so nothing is cached here. */
export class Dns {
  constructor(private readonly servers: string[]) {}

  /** A record's pieces are joined, since DNS splits long values. */
  txt(name: string): Promise<DnsAnswer> {
    return this.ask(async (resolver) => (await resolver.resolveTxt(name)).map((pieces) => pieces.join("")));
  }

  /** A and AAAA records together. */
  async addresses(name: string): Promise<DnsAnswer> {
    const answers = await Promise.all([
      this.ask((resolver) => resolver.resolve4(name)),
      this.ask((resolver) => resolver.resolve6(name)),
    ]);
    const values = answers.flatMap((answer) => answer.values.toSorted());
    if (values.length > 0) return { outcome: "found", values };
    return answers.find(({ outcome }) => outcome !== "missing") ?? { outcome: "missing", values };
  }

  /**
   * The certificate authorities that may issue for a name, from the nearest CAA records at or above it. An empty list
   * means that any may.
   */
  async authorities(name: string): Promise<string[]> {
    const labels = name.split(".");
    const answers = await Promise.all(
      labels.map((_, index) =>
        this.ask(async (resolver) =>
          (await resolver.resolveCaa(labels.slice(index).join("."))).map(({ issue }) =>
            issue === undefined ? "" : issue.split(";")[0]?.trim().toLowerCase() || "nobody",
          ),
        ),
      ),
    );
    return answers.find(({ outcome }) => outcome === "found")?.values.filter(Boolean) ?? [];
  }

  private async ask(query: (resolver: Resolver) => Promise<string[]>): Promise<DnsAnswer> {
    const resolver = new Resolver({ timeout: 2 * second, tries: 4 });
    if (this.servers.length > 0) resolver.setServers(this.servers);
    const timer = setTimeout(() => resolver.cancel(), lookupLimitMs);
    try {
      const values = (await query(resolver)).map(toStorable);
      return { outcome: values.length > 0 ? "found" : "missing", values };
    } catch (error) {
      return { outcome: outcomeOfCode[codeOf(error) ?? ""] ?? "error", values: [] };
    } finally {
      clearTimeout(timer);
    }
  }
}

/** Limits the number and length of the values, so that they can be stored and shown whatever the zone publishes. */
export function abridged({ outcome, values }: DnsAnswer): DnsAnswer {
  return { outcome, values: values.slice(0, maxValues).map((value) => toStorable(value.slice(0, 300))) };
}
