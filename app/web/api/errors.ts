import { isUserError, statusOfCode } from "~/base/errors";
import type { Logger } from "~/base/system/logging";
import { planIn } from "~/features/control/change-plans/plan";

export function errorResponse(error: unknown, log: Logger): Response {
  if (!isUserError(error)) {
    log.error({ err: error }, "A request failed");
    const message =
      "Keelson could not handle this request. Try again; if it repeats, the administrator finds the cause in its log.";
    return Response.json({ error: "internal", message }, { status: 500 });
  }
  const headers = new Headers();
  if (error.code === "unauthenticated") headers.set("www-authenticate", "Bearer");
  if (error.retryAfterSeconds) headers.set("retry-after", String(error.retryAfterSeconds));
  return Response.json(
    { error: error.code, message: error.message, fields: error.fields, plan: planIn(error) },
    { status: statusOfCode[error.code], headers },
  );
}
