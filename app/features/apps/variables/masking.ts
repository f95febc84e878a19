import { isPublicName } from "~/base/input/variables";
import { hiding } from "~/base/text";
import type { Values } from "./store";

export type Mask = (text: string) => string;

/** Shorter values are ordinary words and numbers more often than secrets, and masking them garbles a log. */
const minSecretLength = 8;
const plainNames = /^(NODE_ENV|RAILS_ENV|APP_ENV|HOST|HOSTNAME|LANG|TZ)$/;
const plainValues = /^(localhost|127\.0\.0\.1|production|development)$/;

function secretsIn(value: string): string[] {
  const password = URL.canParse(value) ? new URL(value).password : "";
  // Logs are masked one line at a time, so each line of a multi-line secret is masked separately.
  return [...value.split(/[\r\n]+/).map((line) => line.trim()), password];
}

export function maskFor(values: Values): Mask {
  const secrets = Object.entries(values)
    .filter(([key]) => !isPublicName(key) && !plainNames.test(key))
    .flatMap(([, value]) => secretsIn(value))
    .filter((secret) => secret.length >= minSecretLength && !plainValues.test(secret));
  return hiding(secrets, "[hidden]");
}
