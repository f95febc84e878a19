import { randomUUID } from "node:crypto";
import http from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { later } from "./cleanup";
import { send } from "./http";

const maxRequestsPerClient = 100_000;

/** Steady visitors of the sample app on kept-alive connections. None of them retries. */
export class Traffic {
  readonly failures: string[] = [];
  readonly versions = new Set<string>();
  readonly counts = { quick: 0, slow: 0, post: 0 };
  private stopped = false;
  private readonly clients: Promise<void>[];

  constructor(private readonly url: string) {
    this.clients = (["quick", "quick", "post", "post", "slow", "slow"] as const).map((kind) =>
      this.visit(kind),
    );
    later(() => this.stop());
  }

  async stop(): Promise<this> {
    this.stopped = true;
    await Promise.all(this.clients);
    return this;
  }

  private async visit(kind: keyof Traffic["counts"]): Promise<void> {
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    for (let count = 0; count < maxRequestsPerClient && !this.stopped; count++) {
      const body = kind === "post" ? randomUUID().repeat(100) : undefined;
      const path = { quick: "/", slow: "/slow?ms=1200", post: "/echo" }[kind];
      // Slow requests are POSTs too, since the edge would repeat a GET that was cut off.
      const answer = await send(this.url + path, {
        agent,
        body,
        method: kind === "quick" ? "GET" : "POST",
      }).catch((error: Error) => ({ status: 0, text: error.message }));
      if (answer.status !== 200 || (body && answer.text !== body))
        this.failures.push(`${kind}: ${answer.status} ${answer.text.slice(0, 200)}`);
      else if (!body) this.versions.add(answer.text);
      this.counts[kind]++;
      await sleep(10);
    }
    agent.destroy();
  }
}
