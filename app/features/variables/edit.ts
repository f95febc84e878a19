import { and, eq, gt } from "drizzle-orm";
import { conflict, notFound } from "~/base/errors";
import { appendEvent } from "~/base/events";
import { fieldsError, parse } from "~/base/validation";
import { authorize, type Actor } from "../accounts/actor";
import { changeApp, findApp, scopeOf } from "../apps/access";
import type { Platform } from "../platform";
import { decodeEnvFile } from "./env-encoding";
import { formatEnvFile, parseEnvFile } from "./env-file";
import { nameFault } from "./rules";
import {
  forBuildSchema,
  importVariablesSchema,
  setVariablesSchema,
  type Variable,
  type VariableName,
} from "./schemas";
import { noteBuildChange, readVariables, writeVariables } from "./store";
import { variables } from "./tables";

type Edit = Parameters<typeof writeVariables>[3] & { mustRemove?: boolean; unchangedSince?: string };

/** `plan` runs after the access check, so that a stranger learns nothing from its errors. */
function editVariables(platform: Platform, actor: Actor, appId: string, plan: () => Edit): Promise<void> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const edit = plan();
    const setMeanwhile =
      edit.unchangedSince &&
      and(eq(variables.appId, app.id), gt(variables.updatedAt, new Date(edit.unchangedSince)));
    if (setMeanwhile && (await tx.$count(variables, setMeanwhile)) > 0) {
      throw conflict(
        "A variable was changed meanwhile, and saving would undo that. Copy your edits, reload, and open the text again.",
      );
    }
    const changes = await writeVariables(tx, platform.keyring, app.id, edit);
    if (edit.mustRemove && changes.removed.length === 0) throw notFound("variable");
    if (changes.set.length + changes.removed.length > 0) {
      await appendEvent(tx, "variables.changed", scopeOf(app, actor), { app_name: app.name, ...changes });
    }
  });
}

/** Names only, which any member may see. */
export async function listVariableNames(
  { db }: Platform,
  actor: Actor,
  appId: string,
): Promise<VariableName[]> {
  const app = await findApp(db, actor, appId);
  const { key, forBuild, updatedAt } = variables;
  const rows = await db
    .select({ key, for_build: forBuild, updatedAt })
    .from(variables)
    .where(eq(variables.appId, app.id))
    .orderBy(key);
  return rows.map(({ updatedAt, ...row }) => ({ ...row, updated_at: updatedAt.toISOString() }));
}

/** The values of all the app's variables, or of one. Every such read is recorded. */
export async function revealVariables(
  { db, keyring }: Platform,
  actor: Actor,
  appId: string,
  key?: string,
): Promise<Variable[]> {
  const app = await findApp(db, actor, appId);
  authorize(actor, "read_secrets");
  const shown = (await readVariables(db, keyring, app.id)).filter(
    (one) => key === undefined || one.key === key,
  );
  if (key !== undefined && shown.length === 0) throw notFound("variable");
  const names = shown.map((one) => one.key);
  if (names.length > 0)
    await appendEvent(db, "variables.read", scopeOf(app, actor), { app_name: app.name, names });
  return shown;
}

/** A `.env` file that imports to the same values. */
export async function exportVariables(platform: Platform, actor: Actor, appId: string): Promise<string> {
  return formatEnvFile(await revealVariables(platform, actor, appId));
}

export function setForBuild(
  platform: Platform,
  actor: Actor,
  appId: string,
  key: string,
  input: unknown,
): Promise<void> {
  return changeApp(platform, actor, appId, async (tx, app) => {
    const { for_build: forBuild } = parse(forBuildSchema, input);
    const named = and(eq(variables.appId, app.id), eq(variables.key, key));
    const [variable] = nameFault(key)
      ? []
      : await tx.select({ forBuild: variables.forBuild }).from(variables).where(named);
    if (!variable) throw notFound("variable");
    if (variable.forBuild === forBuild) return;
    await tx.update(variables).set({ forBuild }).where(named);
    await noteBuildChange(tx, app.id);
    await appendEvent(tx, "variables.changed", scopeOf(app, actor), {
      app_name: app.name,
      set: [key],
      removed: [],
    });
  });
}

export function setVariables(platform: Platform, actor: Actor, appId: string, input: unknown): Promise<void> {
  return editVariables(platform, actor, appId, () => ({ set: parse(setVariablesSchema, input).vars }));
}

export function removeVariable(platform: Platform, actor: Actor, appId: string, key: string): Promise<void> {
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
    throw fieldsError(Object.fromEntries([...errors].map(([line, fault]) => [`line ${line}`, fault])));
  }
  return { values: Object.fromEntries(values), warnings };
}

/** All of the file is imported, or none of it. `content` may also be the file's bytes. */
export async function importVariables(
  platform: Platform,
  actor: Actor,
  appId: string,
  input: unknown,
): Promise<{ warnings: string[] }> {
  const warnings: string[] = [];
  await editVariables(platform, actor, appId, () => {
    const given = input as { content?: unknown } | null;
    const decoded = given?.content instanceof Uint8Array ? decodeEnvFile(given.content) : undefined;
    const {
      content,
      replace,
      unchanged_since: unchangedSince,
    } = parse(importVariablesSchema, decoded ? { ...given, content: decoded.text } : input);
    const file = readEnvText(content);
    warnings.push(...(decoded?.warnings ?? []), ...file.warnings);
    if (replace && Object.keys(file.values).length === 0)
      warnings.push("The file holds no variable, so the app now has none.");
    return { set: file.values, removes: () => replace, unchangedSince };
  });
  return { warnings };
}
