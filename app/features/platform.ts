import type { AddressGuard } from "~/adapters/outbound";
import type { Runtime } from "~/adapters/runtimes/runtime";
import type { Keyring } from "~/base/crypto";
import type { Faults } from "~/base/faults";
import type { Config } from "~/base/settings/config";
import type { Bus } from "~/base/state/bus";
import type { Database } from "~/base/state/database";
import type { RateLimits } from "~/base/state/rate-limits";
import type { DataFolder } from "~/base/system/data-folder";
import type { Logger } from "~/base/system/logging";

/** What a use case needs from the process that it runs in. It is every use case's first argument. */
export interface Platform {
  config: Config;
  folder: DataFolder;
  db: Database;
  bus: Bus;
  keyring: Keyring;
  log: Logger;
  faults: Faults;
  guard: AddressGuard;
  runtime: Runtime;
  limits: RateLimits;
  /** Aborts when the process is stopping. Work that it cuts short is taken up again by the next process. */
  shutdown: AbortSignal;
}

/** Enough for the use cases that the command line runs. */
export type BasicPlatform = Pick<Platform, "config" | "db">;
