import { redirect } from "@remix-run/node";
import { sessionCookie } from "~/features/accounts/cookies";
import { startSession } from "~/features/accounts/sessions";
import { paths } from "~/ui/paths";
import type { Visit } from "./pages";

/** A return address that is always on this site, however it was written. */
export function safeReturn(next: string | undefined): string {
  const site = "http://keelson.invalid";
  const url = next?.startsWith("/") && URL.canParse(next, site) ? new URL(next, site) : undefined;
  return url?.origin === site && !url.pathname.startsWith("//") ? url.pathname + url.search : paths.home;
}

export async function enterAs(
  { platform, address }: Visit,
  userId: string,
  next?: string,
): Promise<Response> {
  const cookie = await sessionCookie(platform.config).serialize(
    await startSession(platform, userId, address),
  );
  return redirect(safeReturn(next), { headers: { "set-cookie": cookie } });
}
