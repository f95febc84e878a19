import { connect } from "node:net";
import type { Upstream } from "~/base/network/edge-protocol";

export interface Waiter {
  /** `isFinal` means that the node has been gone so long that even a request that cannot be retried should fail. */
  onNodeLost(isFinal: boolean): void;
}

const timing = { checkMs: 1000, connectMs: 1200, giveUpMs: 20_000 };
const closedPort = 65535;

/**
 * An unreachable machine does not close its connections, so its requests would wait for a quarter of an hour. While a
 * replica has requests but begins no response, this opens an empty TCP connection to check that its machine is still
 * there.
 */
export class NodeWatchdog {
  private readonly waiters = new Set<Waiter>();
  private hasAnswered = false;
  private isWatching = false;
  private lostAt: number | undefined;

  constructor(
    private readonly target: Upstream,
    private readonly onLost: () => void,
  ) {}

  add(waiter: Waiter): void {
    this.waiters.add(waiter);
    if (!this.isWatching) this.watch();
  }

  delete(waiter: Waiter): void {
    this.waiters.delete(waiter);
  }

  noteAnswer(): void {
    this.hasAnswered = true;
  }

  private watch(): void {
    this.isWatching = this.waiters.size > 0;
    this.hasAnswered = false;
    if (this.isWatching) setTimeout(() => void this.check(), timing.checkMs).unref();
    else this.lostAt = undefined;
  }

  private async check(): Promise<void> {
    if (this.hasAnswered || this.waiters.size === 0 || (await this.isThere())) this.lostAt = undefined;
    else {
      const isFinal = Date.now() - (this.lostAt ??= Date.now()) > timing.giveUpMs;
      this.onLost();
      for (const waiter of [...this.waiters]) waiter.onNodeLost(isFinal);
    }
    this.watch();
  }

  /** Tries a closed port first, because a connection to a busy app would take a place in its accept queue. */
  private async isThere(): Promise<boolean> {
    return (await this.answers(closedPort)) || this.answers(this.target.port);
  }

  /** A refused connection also shows that the machine is there. */
  private answers(port: number): Promise<boolean> {
    const socket = connect({ host: this.target.host, port, timeout: timing.connectMs });
    return new Promise<boolean>((resolve) => {
      socket.on("connect", () => resolve(true)).on("timeout", () => resolve(this.hasAnswered));
      socket.on("error", (error: NodeJS.ErrnoException) => resolve(error.code === "ECONNREFUSED"));
    }).finally(() => socket.destroy());
  }
}
