import { second, sleep, Wakeup } from "~/base/time";
import type { Stream } from "~/features/endpoint";
import type { Actor } from "~/features/identity/accounts/actor";
import type { Platform } from "~/features/platform";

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
