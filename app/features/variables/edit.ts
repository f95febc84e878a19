import { notFound } from "~/base/errors";
import { appendEvent } from "~/base/events";
import { fieldsError, parse } from "~/base/validation";
import { authorize, type Actor } from "../accounts/actor";
import { changeApp, findApp, scopeOf } from "../apps/access";
import type { Platform } from "../platform";
import { parseEnvFile } from "./env-file";
import { importVariablesSchema, setVariablesSchema, type Variable } from "./schemas";
import { readVariables, writeVariables } from "./store";

type Edit = Parameters<typeof writeVariables>[3] & { mustRemove?: boolean };

/** `plan` runs after the access check, so that a stranger learns nothing from its errors. */
function editVariables(
  platform: Platform,
  actor: Actor,
  appId: string,
  plan: () => Edit,
): Promise<Variable[]> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const edit = plan();
    const changes = await writeVariables(tx, platform.keyring, app.id, edit);
    if (edit.mustRemove && changes.removed.length === 0) throw notFound("variable");
    if (changes.set.length + changes.removed.length > 0) {
      await appendEvent(tx, "variables.changed", scopeOf(app, actor), { app_name: app.name, ...changes });
    }
    return readVariables(tx, platform.keyring, app.id);
  });
}

export async function listVariables(
  { db, keyring }: Platform,
  actor: Actor,
  appId: string,
): Promise<Variable[]> {
  const app = await findApp(db, actor, appId);
  authorize(actor, "read_secrets");
  return readVariables(db, keyring, app.id);
}

export function setVariables(
  platform: Platform,
  actor: Actor,
  appId: string,
  input: unknown,
): Promise<Variable[]> {
  return editVariables(platform, actor, appId, () => ({ set: parse(setVariablesSchema, input).vars }));
}

export function removeVariable(
  platform: Platform,
  actor: Actor,
  appId: string,
  key: string,
): Promise<Variable[]> {
  return editVariables(platform, actor, appId, () => ({
    set: {},
    removes: (name) => name === key,
    mustRemove: true,
  }));
}

/** The values of a `.env` file, or an error that names each bad line. */
export function readEnvText(content: string): { values: Record<string, string>; warnings: string[] } {
  const { values, errors, warnings } = parseEnvFile(content);
  if (errors.size > 0) {
    throw fieldsError(
      Object.fromEntries([...errors].slice(0, 1000).map(([line, fault]) => [`line ${line}`, fault])),
    );
  }
  return { values: Object.fromEntries(values), warnings: warnings.slice(0, 100) };
}

/** All of the file is imported, or none of it. */
export async function importVariables(
  platform: Platform,
  actor: Actor,
  appId: string,
  input: unknown,
): Promise<{ items: Variable[]; warnings: string[] }> {
  const warnings: string[] = [];
  const items = await editVariables(platform, actor, appId, () => {
    const { content, replace } = parse(importVariablesSchema, input);
    const file = readEnvText(content);
    warnings.push(...file.warnings);
    return { set: file.values, removes: () => replace };
  });
  return { items, warnings };
}
