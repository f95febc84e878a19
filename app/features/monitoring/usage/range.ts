import { invalidField } from "~/base/errors";
import { parse } from "~/base/input/validation";
import { day, second } from "~/base/time";
import { rangeQuery, type Granularity } from "./schemas";
import { spans } from "./tables";

const longestDays = 365;

export interface Range {
  /** The start of the span in which the asked time lies. */
  from: Date;
  to: Date;
  granularity: Granularity;
  appId?: string;
}

function granularityFor(lengthMs: number): Granularity {
  return lengthMs <= day ? "5m" : lengthMs <= 7 * day ? "1h" : "1d";
}

export function readRange(query: unknown): Range {
  const { to = new Date(), app_id: appId, ...asked } = parse(rangeQuery, query);
  const start = asked.from?.getTime() ?? to.getTime() - day;
  const lengthMs = to.getTime() - start;
  if (lengthMs <= 0) throw invalidField("from", "The start must be earlier than the end.");
  if (lengthMs > longestDays * day)
    throw invalidField("from", `The range is longer than ${longestDays} days. Choose a shorter one.`);
  const granularity = asked.granularity === "auto" ? granularityFor(lengthMs) : asked.granularity;
  const spanMs = spans[granularity] * second;
  return { from: new Date(Math.floor(start / spanMs) * spanMs), to, granularity, appId };
}
