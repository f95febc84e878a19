import { createContext, Script } from "node:vm";
import { codeOf } from "../errors";

const script = new Script("work()");
let context: { work?: () => unknown } | undefined;
const maxTries = 5;

/**
 * Ends a library's work on a user's input once it has held the thread for too long, even inside a regular expression.
 * It is for work whose cost cannot be told from the input beforehand. `work` must be safe to cut off and to repeat.
 */
export function timeBoxed<T>(limitMs: number, work: () => T, tooSlow: () => Error): T {
  context ??= createContext({});
  context.work = work;
  const before = process.cpuUsage();
  try {
    for (let tries = 1; ; tries++) {
      try {
        return script.runInContext(context, { timeout: limitMs * tries }) as T;
      } catch (error) {
        if (codeOf(error) !== "ERR_SCRIPT_EXECUTION_TIMEOUT") throw error;
        // The clock also runs while a busy machine does other things, which is no fault of the input.
        const { user, system } = process.cpuUsage(before);
        if ((user + system) / 1000 > limitMs * 0.8 || tries === maxTries) throw tooSlow();
      }
    }
  } finally {
    context.work = undefined;
  }
}
