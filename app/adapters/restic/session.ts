import * as z from "zod";
import { failure, type UserError } from "~/base/errors";
import { hour, minute, second, sleep, withChildSignal } from "~/base/time";
import type { AddressGuard } from "../outbound";
import type { RunResult } from "../programs";
import type { Task, Tasks } from "../runtimes/tasks";
import { explainRestic, troubleOf, type Trouble } from "./explain";
import { reach, readLocation, type RepositoryAccess } from "./location";

export interface ResticContext {
  tasks: Tasks;
  guard: AddressGuard;
  owner: string;
  signal: AbortSignal;
  /** Null reads everything from the destination itself. */
  cacheStoreId: string | null;
  /** How long to wait for another restic's lock. */
  lockWaitMs?: number;
}

export interface Extras extends Pick<Task, "mounts" | "files" | "output" | "onLine"> {
  /** How long restic may go on repeating a request that fails. */
  maxRetryingMs?: number;
}

const maxAnswerBytes = 32 * 1024 * 1024;
/** restic asks a destination that is gone again and again, in newer versions for a quarter of an hour. */
const defaultRetryingMs = 2 * minute;
/** Asking again mends none of these. */
const hopeless: (Trouble | undefined)[] = ["full", "denied", "certificate", "bucketName", "absent"];

/** The pause that restic announces before it repeats a request. Go writes it as `717.3ms` or `1m2.5s`. */
function retryPauseMs(line: string): number | undefined {
  const found = /returned error, retrying after (?:(\d+)m(?!s))?(?:([\d.]+)s)?/.exec(line);
  return found ? Number(found[1] ?? 0) * minute + Number(found[2] ?? 0) * second : undefined;
}

/** Runs restic on one repository, and deals with its locks. */
export class ResticSession {
  constructor(
    private readonly access: RepositoryAccess,
    private readonly context: ResticContext,
  ) {}

  /** A lock that is in the way is cleared if its owner is dead, and else waited for. */
  async attempt(args: string[], extras: Extras = {}): Promise<RunResult> {
    const { signal, lockWaitMs = hour } = this.context;
    const deadline = Date.now() + lockWaitMs;
    for (let tries = 0; ; tries++) {
      const result = await this.once(args, extras);
      if (result.exitCode === 0 || troubleOf(result) !== "locked" || (tries > 0 && Date.now() >= deadline))
        return result;
      if (tries > 0) await sleep(Math.min(minute, second * 2 ** tries, deadline - Date.now()), signal);
      await this.clearStaleLocks();
    }
  }

  async run(args: string[], extras?: Extras): Promise<RunResult> {
    const result = await this.attempt(args, extras);
    if (result.exitCode !== 0) throw this.explain(result);
    return result;
  }

  /** The whole of a short answer. */
  async text(args: string[]): Promise<string> {
    const chunks: Buffer[] = [];
    let size = 0;
    await this.run(args, {
      output(chunk) {
        if ((size += chunk.length) > maxAnswerBytes)
          throw failure("restic's answer is larger than 32 MiB, which is the limit.");
        chunks.push(chunk);
      },
    });
    return Buffer.concat(chunks).toString();
  }

  explain(result: RunResult, general?: string): UserError {
    const { password, env } = this.access;
    const secrets = [
      password,
      env.AWS_SECRET_ACCESS_KEY,
      env.AWS_SESSION_TOKEN,
      env.RESTIC_REST_PASSWORD,
    ].flatMap((secret) => (secret ? [secret, encodeURIComponent(secret)] : []));
    return explainRestic(result, secrets, general);
  }

  /** `unlock` alone takes half an hour to give up on another container. All go only if all are known to be dead. */
  private async clearStaleLocks(): Promise<void> {
    await this.once(["unlock"]);
    const ids = (await this.once(["list", "locks", "--no-lock"])).stdout.filter((line) =>
      /^[0-9a-f]{64}$/.test(line),
    );
    for (const id of ids) {
      const { exitCode, stdout } = await this.once(["cat", "lock", id, "--no-lock", "--quiet"]);
      const hostname =
        exitCode === 0 &&
        z.object({ hostname: z.string() }).safeParse(JSON.parse(stdout.join("\n"))).data?.hostname;
      if (!hostname || !(await this.context.tasks.isAbandoned(hostname))) return;
    }
    if (ids.length > 0) await this.once(["unlock", "--remove-all"]);
  }

  private async once(args: string[], extras: Extras = {}): Promise<RunResult> {
    const { tasks, guard, owner, cacheStoreId } = this.context;
    const location = readLocation(this.access.repository);
    if ("fault" in location) throw failure(location.fault);
    const { flags, env, mounts, files, network } = await reach(this.access, location, guard);
    const cache = cacheStoreId ? [{ storeId: cacheStoreId, at: "cache", isCache: true }] : [];
    return withChildSignal(this.context.signal, (controller) => {
      const { maxRetryingMs = defaultRetryingMs } = extras;
      const retries = { since: 0, next: 0 };
      let givenUp: RunResult | undefined;
      const onLine = (line: string): void => {
        extras.onLine?.(line);
        const pauseMs = retryPauseMs(line);
        if (pauseMs === undefined) return;
        // Counted from the end of restic's pause, which in newer versions grows to a minute and a half.
        if (Date.now() - retries.next > 90 * second) retries.since = Date.now();
        retries.next = Date.now() + pauseMs;
        const result = { exitCode: 1, stdout: [], stderr: [line] };
        if (hopeless.includes(troubleOf(result)) || retries.next - retries.since > maxRetryingMs)
          controller.abort(this.explain((givenUp ??= result)));
      };
      const running = tasks.run({
        command: ["restic", ...flags, ...(cacheStoreId ? ["--cache-dir", "cache"] : ["--no-cache"]), ...args],
        env: { ...env, RESTIC_PROGRESS_FPS: "1" },
        mounts: [...mounts, ...cache, ...(extras.mounts ?? [])],
        files: { ...files, ...extras.files },
        output: extras.output,
        signal: controller.signal,
        onLine,
        network,
        owner,
      });
      // Callers then see the failure of an older restic, which would not have asked again.
      return running.catch((error: unknown) => {
        if (!givenUp || this.context.signal.aborted) throw error;
        return givenUp;
      });
    });
  }
}
