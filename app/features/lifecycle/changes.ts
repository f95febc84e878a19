import { second, sleep, Wakeup } from "~/base/time";
import type { Actor } from "../accounts/actor";
import type { Stream } from "../operation";
import type { Platform } from "../platform";

/** Says `change` at the start and whenever something happens in the workspace. Pages then read what they show. */
export function followChanges({ bus }: Platform, actor: Actor): Stream {
  return async function* (signal) {
    const wakeup = new Wakeup();
    const unsubscribe = bus.subscribe(`events:${actor.workspaceId}`, wakeup.wake);
    try {
      while (!signal.aborted) {
        yield { event: "change", data: {} };
        await sleep(200, signal);
        await wakeup.wait(60 * second, signal);
      }
    } finally {
      unsubscribe();
    }
  };
}
