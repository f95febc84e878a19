export const statusOfCode = {
  unauthenticated: 401,
  forbidden: 403,
  quota_exceeded: 403,
  not_found: 404,
  conflict: 409,
  too_large: 413,
  validation_failed: 422,
  rate_limited: 429,
  unavailable: 503,
} as const;

export type ErrorCode = keyof typeof statusOfCode;
export type FieldErrors = Record<string, string>;

/** An error whose message is written for the user: it names the cause and the next step. */
export class UserError extends Error {
  override readonly name = "UserError";

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly fields?: FieldErrors,
    readonly retryAfterSeconds?: number,
  ) {
    super(message);
  }
}

// Checks the name instead of `instanceof`, because the development server loads this module twice.
export function isUserError(error: unknown): error is UserError {
  return error instanceof Error && error.name === "UserError";
}

/** Work that could not be done, for a reason that the user or the administrator can fix. */
export function failure(message: string): UserError {
  return new UserError("unavailable", message);
}

export function notFound(thing: string): UserError {
  return new UserError(
    "not_found",
    `That ${thing} does not exist in this workspace. Check the address or id.`,
  );
}

/** Returns what a look-up found, or refuses the request if it found nothing. */
export function orNotFound<Found>(found: Found | undefined, thing: string): Found {
  if (!found) throw notFound(thing);
  return found;
}

export function forbidden(message: string): UserError {
  return new UserError("forbidden", message);
}

export function conflict(message: string, field?: string): UserError {
  return new UserError("conflict", message, field ? { [field]: message } : undefined);
}

export function invalidField(field: string, message: string): UserError {
  return new UserError("validation_failed", `${field}: ${message}`, { [field]: message });
}

/** The innermost cause. Drizzle's wrappers repeat a query's parameters, which may be secret. */
export function rootCause(error: unknown): unknown {
  return error instanceof Error && error.cause instanceof Error ? rootCause(error.cause) : error;
}

export function messageOf(error: unknown): string {
  const cause = rootCause(error);
  return cause instanceof Error ? cause.message || (codeOf(cause) ?? cause.name) : String(cause);
}

/** The system or Postgres code of an error, such as `ENOENT` or `23505`. */
export function codeOf(error: unknown): string | undefined {
  const code = (rootCause(error) as { code?: unknown } | null)?.code;
  return typeof code === "string" ? code : undefined;
}

/** Recognises both the operating system's error and Postgres's. */
export function isDiskFull(error: unknown): boolean {
  return ["ENOSPC", "EDQUOT", "53100"].includes(codeOf(error) ?? "");
}
