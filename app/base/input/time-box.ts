import { createContext, Script } from "node:vm";
import { codeOf } from "../errors";

const script = new Script("work()");
let context: { work?: () => unknown } | undefined;
const maxTries = 5;

/**
 * Interrupts synchronous work on a user's input when it has blocked the thread for too long, even inside a regular
 * expression. Use it where the cost cannot be predicted from the input. `work` must be safe to interrupt and to repeat.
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
        // Check the CPU time too, because on a busy machine the limit can pass through no fault of the input.
        const { user, system } = process.cpuUsage(before);
        if ((user + system) / 1000 > limitMs * 0.8 || tries === maxTries) throw tooSlow();
      }
    }
  } finally {
    context.work = undefined;
  }
}
