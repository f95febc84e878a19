import { redirect, type Cookie, type LoaderFunctionArgs } from "@remix-run/node";
import { networkOf } from "~/base/state/rate-limits";
import type { Actor } from "~/features/identity/accounts/actor";
import { actorFromCookie, challengeCookie, sessionCookie } from "~/features/identity/accounts/identify";
import { admit } from "~/features/identity/sign-in/admission";
import { paths, withNext } from "~/ui/paths";
import type { RequestContext } from "./context";

export interface Visit extends RequestContext {
  request: Request;
  /** The path's `:id`, or empty. */
  id: string;
  params: Record<string, string | undefined>;
  query: Record<string, string>;
}

export function visitOf({ request, params, context }: LoaderFunctionArgs): Visit {
  return {
    ...context,
    request,
    params,
    id: params.id ?? "",
    query: Object.fromEntries(new URL(request.url).searchParams),
  };
}

/** Counts a request against its user, or against its address if it has none. */
export function countRequest(
  { platform: { limits }, address }: RequestContext,
  actor: Actor | undefined,
): Promise<void> {
  return actor ? limits.count("user", actor.userId) : limits.count("visitor", networkOf(address));
}

/** By the response's headers, which are the one object that a request's loaders share. */
const identified = new WeakMap<Headers, Promise<Actor | undefined>>();

async function identify(visit: Visit): Promise<Actor | undefined> {
  const actor = await actorFromCookie(visit.platform, visit.request, visit.address);
  await (actor
    ? countRequest(visit, actor)
    : visit.platform.limits.count("browsing", networkOf(visit.address)));
  return actor;
}

/** Who is signed in. A page's loaders share one look-up, made after its action, which may change the answer. */
export function actorOf(visit: Visit): Promise<Actor | undefined> {
  if (visit.request.method !== "GET") return identify(visit);
  const actor = identified.get(visit.responseHeaders) ?? identify(visit);
  identified.set(visit.responseHeaders, actor);
  return actor;
}

/** A return address that is always on this site, however it was written. */
export function safeReturn(next: string | undefined): string {
  const site = "http://keelson.invalid";
  const url = next?.startsWith("/") && URL.canParse(next, site) ? new URL(next, site) : undefined;
  return url?.origin === site && !url.pathname.startsWith("//") ? url.pathname + url.search : paths.home;
}

/** Leaves a first factor behind: into the dashboard, or on to the challenge. */
export async function enterAs(
  visit: Visit,
  userId: string,
  method: string,
  next?: string,
): Promise<Response> {
  const admitted = await admit(visit.platform, userId, visit, method);
  if ("session" in admitted) return enterWith(visit, admitted.session, next);
  visit.responseHeaders.append(
    "set-cookie",
    await challengeCookie(visit.platform.config).serialize(admitted.challenge),
  );
  return redirect(withNext(paths.challenge, next));
}

export async function enterWith(
  { platform, responseHeaders }: Visit,
  session: string,
  next?: string,
): Promise<Response> {
  responseHeaders.append("set-cookie", await sessionCookie(platform.config).serialize(session));
  return redirect(safeReturn(next));
}

export async function clearCookie({ responseHeaders }: Visit, cookie: Cookie): Promise<void> {
  responseHeaders.append("set-cookie", await cookie.serialize("", { maxAge: 0, expires: new Date(0) }));
}
