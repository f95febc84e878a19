// An editor is opened on some variables and saved later, when others may have changed them. It carries a digest of each
// value that it opened, so that saving does what the user changed and nothing else.
import { sha256 } from "~/base/crypto";
import type { Values } from "./store";

/** By name. */
export type Digests = Record<string, string>;

export function digestsOf(values: Values): Digests {
  return Object.fromEntries(
    Object.entries(values).map(([key, value]) => [key, sha256(`${key}=${value}`).slice(0, 16)]),
  );
}

export interface MergedVariables {
  set: Values;
  removed: string[];
  /** The variables that both sides have changed, to different values. */
  conflicts: string[];
  /** The digests that were opened, updated for the conflicts. Saving again with these overwrites the other side's changes. */
  seen: Digests;
}

export function mergeVariables(opened: Digests, typed: Values, stored: Values): MergedVariables {
  const before = new Map(Object.entries(opened));
  const mine = new Map(Object.entries(digestsOf(typed)));
  const theirs = new Map(Object.entries(digestsOf(stored)));
  const edited = [...new Set([...before.keys(), ...mine.keys()])].filter(
    (key) => mine.get(key) !== before.get(key) && mine.get(key) !== theirs.get(key),
  );
  const conflicts = edited.filter((key) => theirs.get(key) !== before.get(key));
  const isConflict = ([key]: [string, string]): boolean => conflicts.includes(key);
  return {
    set: Object.fromEntries(Object.entries(typed).filter(([key]) => edited.includes(key))),
    removed: edited.filter((key) => !mine.has(key)),
    conflicts,
    seen: Object.fromEntries([
      ...[...before].filter((entry) => !isConflict(entry)),
      ...[...theirs].filter(isConflict),
    ]),
  };
}
