import { useEffect, useState } from "react";
import type { LiveStats } from "../schemas";

const pauseMs = 3000;

/** Asks again and again while the tab is visible. Undefined until the first answer, and after a failure. */
export function useLiveStats(address: string): LiveStats | undefined {
  const [answer, setAnswer] = useState<{ address: string; stats?: LiveStats }>();
  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    let timer: ReturnType<typeof setTimeout> | undefined;
    async function ask(): Promise<void> {
      if (!document.hidden) {
        const stats = await fetch(address, { signal })
          .then((response) => (response.ok ? (response.json() as Promise<LiveStats>) : undefined))
          .catch(() => undefined);
        if (signal.aborted) return;
        setAnswer({ address, stats });
      }
      timer = setTimeout(() => void ask(), pauseMs);
    }
    void ask();
    return () => {
      controller.abort();
      clearTimeout(timer);
    };
  }, [address]);
  return answer?.address === address ? answer.stats : undefined;
}
