import { redirect, type Cookie } from "@remix-run/node";
import { challengeCookie, sessionCookie } from "~/features/identity/accounts/identify";
import { admit } from "~/features/identity/sign-in/admission";
import { paths, withNext } from "~/ui/paths";
import type { Visit } from "./visit";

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
