import type { Page } from "~/base/input/paging";
import type { Topic } from "~/base/state/bus";
import { second, sleep, Wakeup } from "~/base/time";
import type { Stream } from "~/features/endpoint";
import type { Platform } from "~/features/platform";
import type { LogLineView } from "./schemas";

interface LogSource {
  /** Checks access, and reads on from the cursor, or from where the caller's query says. */
  read(position: { cursor?: string }): Promise<Page<LogLineView>>;
  hasEnded?(): Promise<boolean>;
}

/** The first page, then each new line as it is stored. */
export async function followLog({ bus }: Platform, topic: Topic, source: LogSource): Promise<Stream> {
  const first = await source.read({});
  return async function* (signal) {
    const wakeup = new Wakeup();
    const unsubscribe = bus.subscribe(topic, wakeup.wake);
    let cursor: string | undefined;
    try {
      if (first.items.length === 0) yield { event: "lines", data: [] };
      for (let { items } = first, ended = false; !signal.aborted;) {
        const last = items.at(-1);
        if (last) {
          cursor = `a${last.id}`;
          yield { event: "lines", id: cursor, data: items };
        } else if (ended) {
          return yield { event: "end", data: {} };
        } else if (items !== first.items) {
          await wakeup.wait(5 * second, signal);
          // Lets a burst gather into one message.
          await sleep(50, signal);
        }
        // Asked before the read, so that no line can come between the last read and the end.
        ended = (await source.hasEnded?.()) ?? false;
        ({ items } = await source.read(cursor ? { cursor } : {}));
      }
    } finally {
      unsubscribe();
    }
  };
}
