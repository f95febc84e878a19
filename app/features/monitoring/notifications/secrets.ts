import { randomBytes } from "node:crypto";
import { sql } from "drizzle-orm";
import type { SealedColumn } from "~/base/state/sealing";
import { webhooks } from "./tables";

export const sealedTargets: SealedColumn[] = [
  { column: webhooks.sealedUrl, owner: sql`'target url ' || ${webhooks.id}` },
  { column: webhooks.sealedSecret, owner: sql`'target secret ' || ${webhooks.id}` },
];

export function urlOwner(id: string): string {
  return `target url ${id}`;
}

export function secretOwner(id: string): string {
  return `target secret ${id}`;
}

export function newSigningSecret(): string {
  return `whsec_${randomBytes(32).toString("base64")}`;
}
