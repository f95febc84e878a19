import type { DatabaseEngine } from "./engine";
import { mariadb } from "./mariadb";
import { postgres } from "./postgres";
import { redis } from "./redis";

export const engineIds = ["postgres", "mariadb", "redis"] as const;
export type EngineId = (typeof engineIds)[number];

export const engines: Record<EngineId, DatabaseEngine> = { postgres, mariadb, redis };
