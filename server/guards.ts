import { UserError } from "~/base/errors";
import type { Config } from "~/base/settings/config";

const loopbackOrigin = /^http:\/\/(localhost|127(\.\d{1,3}){3}|\[::1\])(:\d+)?$/;

/** Apps live on subdomains of the dashboard, which `SameSite` counts as the same site. So `Origin` decides. */
export function checkOrigin(config: Config, { method, headers }: Request): void {
  if (method === "GET" || method === "HEAD") return;
  const origin = headers.get("origin");
  if (
    origin === config.KEELSON_URL ||
    (origin && loopbackOrigin.test(origin) && origin === `http://${headers.get("host")}`)
  )
    return;
  // This cannot be a cross-site request: browsers always send `Origin`, and never add a bearer token by themselves.
  if (origin === null && (!headers.has("cookie") || /^Bearer /i.test(headers.get("authorization") ?? "")))
    return;
  throw new UserError(
    "forbidden",
    `This request came from another site, and was refused. Use the dashboard at ${config.KEELSON_URL}, or an API token.`,
  );
}

export function securityHeaders(config: Config, nonce: string): Record<string, string> {
  const policy = [
    "default-src 'self'",
    `script-src 'self' 'nonce-${nonce}'`,
    "style-src 'self' 'unsafe-inline'",
    "img-src 'self' data:",
    "object-src 'none'",
    "base-uri 'none'",
    "form-action 'self'",
    "frame-ancestors 'none'",
  ];
  return {
    "content-security-policy": policy.join("; "),
    // `no-referrer` would make forms send `Origin: null`.
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
    "cross-origin-opener-policy": "same-origin",
    "cache-control": "no-store",
    ...(config.KEELSON_URL.startsWith("https:") && { "strict-transport-security": "max-age=31536000" }),
  };
}
