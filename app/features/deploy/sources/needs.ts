import { randomBytes } from "node:crypto";
import { invalidField } from "~/base/errors";
import type { InspectedBuild } from "./inspect";

const generators = {
  hex: (): string => randomBytes(32).toString("hex"),
  "laravel-key": (): string => `base64:${randomBytes(32).toString("base64")}`,
};

export interface Answers {
  /** What was typed into the fields of single variables, and what was pasted as a .env file. */
  typed: Record<string, string>;
  pasted: Record<string, string>;
  engines: string[];
}

/** A new app's variables and databases, from the user's answers to what its project seems to need. */
export function meetNeeds(
  { variables, databases }: Pick<InspectedBuild, "variables" | "databases">,
  { typed, pasted, engines }: Answers,
): { env: Record<string, string>; databases: { engine: string; variable?: string }[] } {
  const env = { ...typed, ...pasted };
  for (const [name, value] of Object.entries(typed)) {
    const wasSuggested = variables.some((one) => one.name === name && one.value === value);
    if (env[name] !== value && !wasSuggested)
      throw invalidField(
        `env.${name}`,
        "The pasted .env file gives this another value. Remove one of the two.",
      );
  }
  for (const { name, generator } of variables) if (generator) env[name] ??= generators[generator]();
  const chosen = databases.filter(({ engine }) => engines.includes(engine));
  for (const { engine, variable } of chosen) {
    const isShared = chosen.some((other) => other.engine !== engine && other.variable === variable);
    if (isShared || (variable && Object.hasOwn(env, variable)))
      throw invalidField(
        `database:${engine}`,
        `${variable} would get two values. Untick this database, or remove the other value.`,
      );
  }
  return {
    env,
    databases: chosen.map(({ engine, variable }) => ({ engine, variable: variable ?? undefined })),
  };
}
