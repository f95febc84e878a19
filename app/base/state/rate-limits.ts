import { lt } from "drizzle-orm";
import { bigint, integer, pgTable, varchar } from "drizzle-orm/pg-core";
import ipaddr from "ipaddr.js";
import { RateLimiterPostgres, RateLimiterRes } from "rate-limiter-flexible";
import { sha256 } from "../crypto";
import { UserError } from "../errors";
import type { Config } from "../settings/config";
import { counted } from "../text";
import type { Connection, Database } from "./database";

/** In the shape that rate-limiter-flexible expects. It is unlogged, so that counting costs no write to disk. */
export const rateLimits = pgTable("rate_limits", {
  key: varchar({ length: 255 }).primaryKey(),
  points: integer().notNull().default(0),
  expire: bigint({ mode: "number" }),
});

const quarterHour = 15 * 60;

/** `points` tries in `duration` seconds. */
const fixedRules = {
  visitor: { points: 120, duration: 60, excess: "Too many requests from your address" },
  browsing: { points: 1200, duration: 60, excess: "Too many requests from your address" },
  password: { points: 10, duration: quarterHour, excess: "Too many wrong passwords for this account" },
  code: { points: 10, duration: quarterHour, excess: "Too many wrong codes for this account" },
  backupCode: { points: 3, duration: quarterHour, excess: "Too many wrong backup codes for this account" },
  guesses: {
    points: 60,
    duration: quarterHour,
    excess: "Too many wrong passwords or codes from your address",
  },
  signUp: { points: 20, duration: 3600, excess: "Too many new accounts from your address" },
  resetMail: { points: 3, duration: 3600, excess: "Too many reset emails for this address" },
  unsignedWebhook: {
    points: 60,
    duration: 60,
    excess: "Too many webhooks with a wrong signature from your address",
  },
  outsideCall: {
    points: 300,
    duration: 60,
    excess: "Too many requests to outside services (the limit is 300 a minute)",
  },
  inspection: {
    points: 30,
    duration: 60,
    excess: "Too many repository inspections (the limit is 30 a minute)",
  },
  domainCheck: {
    points: 120,
    duration: 60,
    excess: "Too many domain checks (the limit is 120 a minute)",
  },
  upload: { points: 30, duration: 60, excess: "Too many uploads (the limit is 30 a minute)" },
  apply: { points: 60, duration: 60, excess: "Too many requests to apply a file (the limit is 60 a minute)" },
  ipApi: { points: 40, duration: 60, excess: "Too many look-ups" },
};

export type LimitName = keyof typeof fixedRules | "user";

/** Groups IPv6 addresses by /64, because one customer has a whole /64. */
export function networkOf(address: string | null): string {
  if (!address || !ipaddr.isValid(address)) return "unknown";
  const parsed = ipaddr.process(address);
  return parsed instanceof ipaddr.IPv6 ? parsed.parts.slice(0, 4).join(":") : parsed.toString();
}

/** Counted in Postgres, so that they hold across processes. */
export class RateLimits {
  private readonly limiters: Record<LimitName, { limiter: RateLimiterPostgres; excess: string }>;

  constructor(connection: Connection, config: Config) {
    const storeClient = {
      async query({ text, values }: { text: string; values: (string | number)[] }) {
        const rows = await connection.unsafe(text, values, { prepare: true });
        return { rows, rowCount: rows.count };
      },
    };
    const store = {
      storeClient,
      storeType: "pool",
      tableName: "rate_limits",
      tableCreated: true,
      clearExpiredByTimeout: false,
    };
    const user = {
      points: config.KEELSON_RATE_LIMIT * 10,
      duration: 10,
      excess: "Too many requests from your account",
    };
    this.limiters = Object.fromEntries(
      Object.entries({ ...fixedRules, user }).map(([keyPrefix, { excess, ...rule }]) => [
        keyPrefix,
        { limiter: new RateLimiterPostgres({ ...store, ...rule, keyPrefix }), excess },
      ]),
    ) as RateLimits["limiters"];
  }

  /** Counts one try, or throws `rate_limited`. Keys are hashed, since one may be a mistyped password. */
  async count(name: LimitName, key: string): Promise<void> {
    const { limiter, excess } = this.limiters[name];
    await limiter.consume(sha256(key)).catch((refusal: unknown) => {
      if (!(refusal instanceof RateLimiterRes)) throw refusal;
      const seconds = Math.max(1, Math.ceil(refusal.msBeforeNext / 1000));
      const wait = seconds > 90 ? `${Math.ceil(seconds / 60)} minutes` : counted(seconds, "second");
      throw new UserError("rate_limited", `${excess}. Try again in ${wait}.`, undefined, seconds);
    });
  }

  /** Counts a guess before it is checked, so that simultaneous guesses count too. A correct guess is refunded. */
  async guess(
    name: LimitName,
    key: string,
    address: string | null,
    isRight: () => Promise<boolean>,
  ): Promise<boolean> {
    await this.count("guesses", networkOf(address));
    await this.count(name, key);
    if (!(await isRight())) return false;
    await Promise.all([
      this.limiters.guesses.limiter.reward(sha256(networkOf(address))),
      this.limiters[name].limiter.reward(sha256(key)),
    ]);
    return true;
  }

  async forget(name: LimitName, key: string): Promise<void> {
    await this.limiters[name].limiter.delete(sha256(key));
  }
}

export async function pruneRateLimits(db: Database): Promise<void> {
  await db.delete(rateLimits).where(lt(rateLimits.expire, Date.now()));
}
