import { data, redirect, type ActionFunctionArgs, type LoaderFunctionArgs } from "@remix-run/node";
import { isUserError, statusOfCode, UserError } from "~/base/errors";
import type { Actor } from "~/features/accounts/actor";
import { actorFromCookie } from "~/features/accounts/identify";
import type { FormResult } from "~/ui/form";
import { paths } from "~/ui/paths";
import type { RequestContext } from "./context";

export interface Visit extends RequestContext {
  request: Request;
  /** The path's `:id`, or empty. */
  id: string;
  params: Record<string, string | undefined>;
  query: Record<string, string>;
}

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
  (call: Caller & Posted) => Promise<Response | Pick<FormResult, "notice" | "secret">>
>;
type Action = (args: ActionFunctionArgs) => Promise<Response | ReturnType<typeof data<FormResult>>>;

export function visitOf({ request, params, context }: LoaderFunctionArgs): Visit {
  return {
    ...context,
    request,
    params,
    id: params.id ?? "",
    query: Object.fromEntries(new URL(request.url).searchParams),
  };
}

async function signedIn(args: LoaderFunctionArgs): Promise<SignedIn> {
  const visit = visitOf(args);
  const actor = await actorFromCookie(visit.platform, visit.request, visit.address);
  if (actor) return { ...visit, actor };
  const { pathname, search } = new URL(visit.request.url);
  throw redirect(
    pathname === paths.home
      ? paths.login
      : `${paths.login}?${new URLSearchParams({ next: pathname + search })}`,
  );
}

/** A loader for signed-in users. A refusal becomes an error page with its message. */
export function pageLoader<Data>(
  load: (visit: SignedIn) => Promise<Data>,
): (args: LoaderFunctionArgs) => Promise<Data> {
  return async (args) => {
    try {
      return await load(await signedIn(args));
    } catch (error) {
      throw isUserError(error)
        ? Response.json({ message: error.message }, { status: statusOfCode[error.code] })
        : error;
    }
  };
}

async function submit<Caller extends Visit>(caller: Caller, handlers: Handlers<Caller>): ReturnType<Action> {
  const formData = await caller.request.formData().catch(() => new FormData());
  const texts = [...formData].flatMap(([name, value]) =>
    typeof value === "string" ? [[name, value.replaceAll("\r\n", "\n")]] : [],
  );
  const {
    intent = Object.keys(handlers)[0] ?? "",
    form_id: formId = intent,
    ...form
  } = Object.fromEntries(texts) as Record<string, string>;
  try {
    const handler = Object.hasOwn(handlers, intent) ? handlers[intent] : undefined;
    if (!handler)
      throw new UserError("validation_failed", "This page has no such form. Reload it and try again.");
    const outcome = await handler({ ...caller, form, formData });
    return outcome instanceof Response ? outcome : data({ formId, ...outcome });
  } catch (error) {
    if (!isUserError(error)) throw error;
    const values = Object.fromEntries(
      Object.entries(form).map(([name, value]) => [name, name.includes("password") ? "" : value]),
    );
    return data(
      { formId, error: error.message, fields: error.fields, values },
      { status: statusOfCode[error.code] },
    );
  }
}

/** An action for signed-in users, with a handler for each form's intent. A refusal goes back to that form. */
export function pageAction(handlers: Handlers<SignedIn>): Action {
  return async (args) => submit(await signedIn(args), handlers);
}

export function visitorAction(handlers: Handlers<Visit>): Action {
  return (args) => submit(visitOf(args), handlers);
}

/** Turns a form's strings into what the API takes: an empty field is null, and the named ones are numbers. */
export function asInput(form: Record<string, string>, numbers: string[] = []): Record<string, unknown> {
  const valueOf = (name: string, text: string): unknown =>
    !text.trim() ? null : numbers.includes(name) ? Number(text) : text;
  return Object.fromEntries(Object.entries(form).map(([name, text]) => [name, valueOf(name, text)]));
}
