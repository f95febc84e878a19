import type { Context } from "hono";
import { streamSSE } from "hono/streaming";
import { isUserError } from "~/base/errors";
import { second, withChildSignal } from "~/base/time";
import type { Stream } from "~/features/endpoint";
import type { Platform } from "~/features/platform";
import type { AccessWatch } from "./access-watch";

const keepAliveMs = 15 * second;

/** Sends a stream as server-sent events. `watch` ends it once its session, token or role has gone. */
export function eventStream(
  context: Context,
  { log, shutdown }: Platform,
  stream: Stream,
  watch: AccessWatch,
): Response {
  context.header("x-accel-buffering", "no");
  return streamSSE(context, (output) =>
    withChildSignal(shutdown, async (controller) => {
      const end = (): void => controller.abort();
      output.onAbort(end);
      const stopWatching = watch(end);
      const timer = setInterval(() => void output.write(":\n\n"), keepAliveMs);
      try {
        await output.write("retry: 1000\n\n");
        for await (const { event, id, data } of stream(controller.signal)) {
          if (controller.signal.aborted) break;
          await output.writeSSE({ event, id, data: JSON.stringify(data) });
        }
      } finally {
        stopWatching();
        clearInterval(timer);
      }
    }).catch((err: unknown) => {
      if (!isUserError(err) && !shutdown.aborted) log.debug({ err }, "A stream ended early");
    }),
  );
}
