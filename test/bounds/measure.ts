// Runs one of the hostile inputs in this process, and prints what that cost.
import { messageOf } from "~/base/errors";
import { inputs } from "./inputs";

export interface Cost {
  /** The refusal, or "accepted". */
  outcome: string;
  isForUser: boolean;
  cpuMs: number;
  /** How far the peak of resident memory rose. */
  grownMb: number;
}

const [name = "", folder = ""] = process.argv.slice(2);
const read = await inputs[name]?.prepare(folder);
const before = { cpu: process.cpuUsage(), rss: process.resourceUsage().maxRSS };
const result = await (async () => read?.())().then(
  () => ({ outcome: "accepted", isForUser: true }),
  (error: Error) => ({ outcome: messageOf(error), isForUser: error.name === "UserError" }),
);
const { user, system } = process.cpuUsage(before.cpu);
const cost: Cost = {
  ...result,
  cpuMs: Math.round((user + system) / 1000),
  grownMb: Math.round((process.resourceUsage().maxRSS - before.rss) / 1024),
};
process.stdout.write(JSON.stringify(cost), () => process.exit(0));
