import { createCookie, type Cookie } from "@remix-run/node";
import type { Config } from "~/base/settings/config";
import { day, second } from "~/base/time";

/** Under HTTPS the `__Host-` prefix keeps an app on a subdomain from planting a cookie of this name. */
export function siteCookie(
  config: Config,
  name: string,
  options: { maxAge: number; secrets?: string[] },
): Cookie {
  const secure = config.KEELSON_URL.startsWith("https:");
  // Browsers share cookies between ports, so installations side by side need names of their own.
  const fullName = secure ? `__Host-keelson_${name}` : `keelson_${name}_${config.PORT}`;
  return createCookie(fullName, { httpOnly: true, sameSite: "lax", path: "/", secure, ...options });
}

/** The row decides when a session ends, so the cookie lasts as long as browsers allow. */
export function sessionCookie(config: Config): Cookie {
  return siteCookie(config, "session", { maxAge: (400 * day) / second });
}

/** Held between the first factor and the second. It opens the challenge and nothing else. */
export function challengeCookie(config: Config): Cookie {
  return siteCookie(config, "challenge", { maxAge: 600 });
}

/** Empty if the cookie is missing or damaged. */
export async function readCookie(cookie: Cookie, request: Request): Promise<string> {
  const value: unknown = await cookie.parse(request.headers.get("cookie")).catch(() => undefined);
  return typeof value === "string" ? value : "";
}
