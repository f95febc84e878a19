import { sql } from "drizzle-orm";
import { JenkinsJob } from "~/adapters/jenkins/job";
import type { Keyring } from "~/base/crypto";
import type { SealedColumn } from "~/base/state/sealing";
import type { Platform } from "~/features/platform";
import { builders, type Builder } from "./tables";

export interface BuilderSecrets {
  password: string;
  registryPassword: string | null;
}

export const sealedBuilders: SealedColumn = {
  column: builders.sealedSecrets,
  owner: sql`'builder ' || ${builders.id}`,
};

export function secretsOwner(id: string): string {
  return `builder ${id}`;
}

export function secretsOf(keyring: Keyring, { id, sealedSecrets }: Builder): BuilderSecrets {
  return JSON.parse(keyring.open(sealedSecrets, secretsOwner(id))) as BuilderSecrets;
}

export function jobOf({ keyring, guard }: Platform, builder: Builder, signal: AbortSignal): JenkinsJob {
  const { url, username, job } = builder;
  return new JenkinsJob(
    { url, username, password: secretsOf(keyring, builder).password },
    job,
    guard,
    signal,
  );
}
