import { failure, isUserError, messageOf } from "~/base/errors";
import { parseJson } from "~/base/input/json";
import { parse } from "~/base/input/validation";
import { manifestSchema, secretsSchema, type Manifest, type Secrets } from "./schemas";

function isBlank(value: unknown): boolean {
  return value === null || (typeof value === "object" && Object.keys(value).length === 0);
}

/** What is unset or empty is left out. The library is loaded only now, since most processes never need it. */
export async function manifestText(manifest: Manifest): Promise<string> {
  const { stringify } = (await import("yaml")).default;
  return stringify(manifest, (_key, value: unknown) => (isBlank(value) ? undefined : value), {
    lineWidth: 0,
    aliasDuplicateObjects: false,
  });
}

/** The two files as a backup has them. */
export async function readSavedConfiguration(
  manifest: string,
  secrets: string,
): Promise<{ manifest: Manifest; secrets: Secrets }> {
  const { parseYaml } = await import("~/base/input/yaml");
  try {
    return {
      manifest: parse(manifestSchema, parseYaml(manifest)),
      secrets: parse(secretsSchema, parseJson(secrets, "Its file of secrets")),
    };
  } catch (error) {
    const cause = isUserError(error) ? messageOf(error) : "It is not valid YAML and JSON.";
    throw failure(
      `The backup's configuration cannot be read. ${cause} Restore its volumes one by one instead.`,
    );
  }
}
