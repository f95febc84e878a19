import { data, redirect, type ActionFunctionArgs, type LoaderFunctionArgs } from "@remix-run/node";
import { conflict, invalidField, isUserError, statusOfCode, UserError } from "~/base/errors";
import type { Actor } from "~/features/accounts/actor";
import { forWorkspace } from "~/features/workers/isolation";
import type { FormResult } from "~/ui/form";
import { paths, withNext } from "~/ui/paths";
import { actorOf, countRequest, visitOf, type Visit } from "./visit";

export interface SignedIn extends Visit {
  actor: Actor;
}

interface Posted {
  /** The text fields, with line ends as they were typed. */
  form: Record<string, string>;
  formData: FormData;
}

type Handlers<Caller> = Record<
  string,
  (call: Caller & Posted) => Promise<Response | Pick<FormResult, "notice" | "secret" | "values">>
>;
type Action = ((args: ActionFunctionArgs) => Promise<Response | ReturnType<typeof data<FormResult>>>) & {
  /** Lets the access test try every form of every page. */
  intents: string[];
};
type Loader<Data> = (args: LoaderFunctionArgs) => Promise<Data>;

export async function signedIn(visit: Visit): Promise<SignedIn> {
  const actor = await actorOf(visit);
  if (actor) return { ...visit, actor, platform: forWorkspace(visit.platform, actor.workspaceId) };
  const { pathname, search } = new URL(visit.request.url);
  throw redirect(withNext(paths.login, pathname === paths.logout ? undefined : pathname + search));
}

function noteWait({ responseHeaders }: Visit, { retryAfterSeconds }: UserError): void {
  if (retryAfterSeconds) responseHeaders.set("retry-after", String(retryAfterSeconds));
}

/** Turns a refusal into an error page with its message. */
async function explained<Data>(visit: Visit, work: () => Promise<Data>): Promise<Data> {
  try {
    return await work();
  } catch (error) {
    if (!isUserError(error)) throw error;
    noteWait(visit, error);
    throw Response.json({ message: error.message }, { status: statusOfCode[error.code] });
  }
}

/** A loader for signed-in users. */
export function pageLoader<Data>(load: (visit: SignedIn) => Promise<Data>): Loader<Data> {
  return (args) => {
    const visit = visitOf(args);
    return explained(visit, async () => load(await signedIn(visit)));
  };
}

/** A loader for a page that visitors may see too. */
export function openLoader<Data>(
  load: (visit: Visit & { actor: Actor | undefined }) => Promise<Data>,
): Loader<Data> {
  return (args) => {
    const visit = visitOf(args);
    return explained(visit, async () => load({ ...visit, actor: await actorOf(visit) }));
  };
}

async function submit<Caller extends Visit & { actor?: Actor }>(
  caller: Caller,
  handlers: Handlers<Caller>,
): ReturnType<Action> {
  const formData = await caller.request.formData().catch(() => new FormData());
  const texts = [...formData].flatMap(([name, value]) =>
    typeof value === "string" ? [[name, value.replaceAll("\r\n", "\n")]] : [],
  );
  const {
    intent = Object.keys(handlers)[0] ?? "",
    form_id: formId = intent,
    form_workspace: shownId,
    ...form
  } = Object.fromEntries(texts) as Record<string, string>;
  try {
    const handler = Object.hasOwn(handlers, intent) ? handlers[intent] : undefined;
    if (!handler)
      throw new UserError("validation_failed", "This page has no such form. Reload it and try again.");
    if (shownId && caller.actor && shownId !== caller.actor.workspaceId) {
      throw conflict(
        `Nothing was done: you have switched to the workspace ${caller.actor.workspaceName} since this page was shown. Reload it, or switch back.`,
      );
    }
    const outcome = await handler({ ...caller, form, formData });
    return outcome instanceof Response ? outcome : data({ formId, ...outcome });
  } catch (error) {
    if (!isUserError(error)) throw error;
    noteWait(caller, error);
    const values = Object.fromEntries(
      Object.entries(form).map(([name, value]) => [
        name,
        /password|^code$|^(argo_)?token$|^private_key$/.test(name) ? "" : value,
      ]),
    );
    return data(
      { formId, error: error.message, fields: error.fields, values },
      { status: statusOfCode[error.code] },
    );
  }
}

function actionFor<Caller extends Visit>(
  identify: (visit: Visit) => Promise<Caller>,
  handlers: Handlers<Caller>,
): Action {
  const action = async (args: ActionFunctionArgs): ReturnType<Action> => {
    const visit = visitOf(args);
    return submit(await explained(visit, () => identify(visit)), handlers);
  };
  return Object.assign(action, { intents: Object.keys(handlers) });
}

/** An action for signed-in users, with a handler for each form's intent. A refusal goes back to that form. */
export function pageAction(handlers: Handlers<SignedIn>): Action {
  return actionFor(signedIn, handlers);
}

export function visitorAction(handlers: Handlers<Visit>): Action {
  return actionFor((visit) => countRequest(visit, undefined).then(() => visit), handlers);
}

/** Turns a form's strings into what the API takes: an empty field is null, and the named ones are numbers or flags. */
export function asInput(
  form: Record<string, string>,
  numbers: string[] = [],
  flags: string[] = [],
): Record<string, unknown> {
  const valueOf = (name: string, text: string): unknown =>
    !text.trim()
      ? null
      : numbers.includes(name)
        ? Number(text)
        : flags.includes(name)
          ? text === "true"
          : text;
  return Object.fromEntries(Object.entries(form).map(([name, text]) => [name, valueOf(name, text)]));
}

/** Leaves out the fields that were sent empty. */
export function filled(form: Record<string, string>): Record<string, string> {
  return Object.fromEntries(Object.entries(form).filter(([, text]) => text.trim()));
}

/** The ids of a `CheckboxGroup` that are ticked. */
export function ticked(form: Record<string, string>, group: string): string[] {
  return Object.keys(form).flatMap((name) =>
    name.startsWith(`${group}:`) ? [name.slice(group.length + 1)] : [],
  );
}

/** A form without the boxes of a `CheckboxGroup`. */
export function withoutGroup(form: Record<string, string>, group: string): Record<string, string> {
  return Object.fromEntries(Object.entries(form).filter(([name]) => !name.startsWith(`${group}:`)));
}

export function linesOf(text = ""): string[] {
  return text.split("\n").flatMap((line) => line.trim() || []);
}

/** Losing data takes the typed name. */
export function checkConfirmed(form: Record<string, string>, name: string, action: string): void {
  if (form.confirm?.trim() !== name) throw invalidField("confirm", `Type "${name}" exactly to ${action}.`);
}
