import { wallClock } from "~/base/cron";
import { day } from "~/base/time";
import type { Retention } from "~/features/storage/destinations/schemas";

function weekOf(clock: string): string {
  const date = new Date(`${clock.slice(0, 10)}T00:00:00Z`);
  return String(date.getTime() - ((date.getUTCDay() + 6) % 7) * day);
}

/** Which period a local time belongs to. Weeks begin on Monday. */
const periods = {
  hourly: (clock: string) => clock.slice(0, 13),
  daily: (clock: string) => clock.slice(0, 10),
  weekly: weekOf,
  monthly: (clock: string) => clock.slice(0, 7),
  yearly: (clock: string) => clock.slice(0, 4),
};

/**
 * The backups that a policy keeps. As in restic, a rule counts only periods that have a backup, and `within_days`
 * counts back from the newest, so a time without backups removes none. The newest is always kept.
 */
export function keptBy<Item extends { takenAt: Date }>(
  policy: Retention,
  timeZone: string,
  items: Item[],
): Set<Item> {
  const newestFirst = items.toSorted((one, other) => other.takenAt.getTime() - one.takenAt.getTime());
  if (!Object.values(policy).some(Boolean)) return new Set(newestFirst);
  const kept = new Set(newestFirst.slice(0, policy.last ?? 1));
  const since = (newestFirst[0]?.takenAt.getTime() ?? 0) - (policy.within_days ?? -1) * day;
  const seen = new Map(Object.keys(periods).map((rule) => [rule, new Set<string>()]));
  for (const item of newestFirst) {
    if (item.takenAt.getTime() >= since) kept.add(item);
    const clock = wallClock(item.takenAt, timeZone);
    for (const [rule, periodOf] of Object.entries(periods)) {
      const had = seen.get(rule) ?? new Set();
      if (had.has(periodOf(clock)) || had.size >= (policy[rule as keyof typeof periods] ?? 0)) continue;
      had.add(periodOf(clock));
      kept.add(item);
    }
  }
  return kept;
}

/** The policy is applied to good and to doubtful backups separately, so a doubtful one never displaces a good one. */
export function expiredBy<Item extends { takenAt: Date; isGood: boolean }>(
  policy: Retention,
  timeZone: string,
  items: Item[],
): Item[] {
  const keptAmong = (areGood: boolean): Set<Item> =>
    keptBy(
      policy,
      timeZone,
      items.filter(({ isGood }) => isGood === areGood),
    );
  const [good, doubtful] = [keptAmong(true), keptAmong(false)];
  const oldestGood = Object.values(policy).some(Boolean)
    ? [...good].reduce((oldest, { takenAt }) => Math.min(oldest, takenAt.getTime()), Infinity)
    : Infinity;
  const isOutlived = ({ takenAt }: Item): boolean =>
    oldestGood !== Infinity && takenAt.getTime() < oldestGood;
  return items.filter((item) => (item.isGood ? !good.has(item) : !doubtful.has(item) || isOutlived(item)));
}
