import { pino, type Logger } from "pino";
import { codeOf, messageOf, rootCause } from "../errors";

export type { Logger };

/** One JSON object a line on standard output. Log an error as `{ err }`. */
export function createLogger(component: string, level: string): Logger {
  const output = pino.destination({ fd: 1, sync: true });
  // A full disk or a closed pipe under the log must not take the process down.
  output.on("error", () => undefined);
  return pino(
    {
      level,
      base: { component, pid: process.pid },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
      serializers: {
        err: (error: unknown) => ({
          message: messageOf(error),
          code: codeOf(error),
          stack: (rootCause(error) as Error | undefined)?.stack,
        }),
      },
    },
    output,
  );
}
