import { setImmediate as yieldTurn } from "node:timers/promises";
import dockerignore from "@balena/dockerignore";
import { failure, type UserError } from "~/base/errors";
import { timeBoxed } from "~/base/input/time-box";

const maxRules = 2000;
const maxRuleLength = 1024;
const batchSize = 50;
const batchLimitMs = 500;
const totalLimitMs = 60_000;

/** Escapes characters that Docker takes literally, but that the library leaves in its regular expressions. */
function literal(rule: string): string {
  return rule.replace(/\\.|\[[^\]]*\]|[()+|{}^]/g, (part) => (part.length > 1 ? part : `[\\${part}]`));
}

/**
 * Returns the paths that match the rules, which work as in a .dockerignore. A rule with many wildcards can take years
 * to match one name, so the work is done in short batches, each with a time limit. `source` names the file that the
 * rules came from.
 */
export async function matchingPaths(lines: string[], paths: string[], source: string): Promise<Set<string>> {
  const rules = lines.filter((line) => line.trim() && !line.startsWith("#"));
  if (rules.length > maxRules || rules.some((rule) => rule.length > maxRuleLength)) {
    throw failure(
      `${source} has more than ${maxRules} patterns, or one of more than ${maxRuleLength} characters. Shorten it.`,
    );
  }
  const matcher = dockerignore({ ignorecase: false }).add(rules.map(literal));
  const tooSlow = (): UserError =>
    failure(`The patterns in ${source} take too long to match. Use fewer of them, and fewer * in each.`);
  const matched = new Set<string>();
  let spentMs = 0;
  for (let start = 0; rules.length > 0 && start < paths.length; start += batchSize) {
    const batch = paths.slice(start, start + batchSize);
    const began = performance.now();
    try {
      const found = timeBoxed(batchLimitMs, () => batch.filter((path) => matcher.ignores(path)), tooSlow);
      for (const path of found) matched.add(path);
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      throw failure(
        `A pattern in ${source} has a [ that is not closed, or a range that runs backwards. Fix it.`,
      );
    }
    if ((spentMs += performance.now() - began) > totalLimitMs) throw tooSlow();
    await yieldTurn();
  }
  return matched;
}
