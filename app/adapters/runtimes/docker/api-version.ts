import type Docker from "dockerode";
import { messageOf } from "~/base/errors";

/** The API versions of Docker 20.10 and 28.5, the oldest and newest engines that the tests run against. */
export const apiVersions = { oldest: "1.41", newest: "1.51" } as const;

export interface EngineVersions {
  ApiVersion: string;
  MinAPIVersion?: string;
}

export const isOlder = (one: string, other: string): boolean =>
  one.localeCompare(other, "en", { numeric: true }) < 0;

/** The newest version that both sides support. If there is none, the engine's oldest version is used. */
export function chooseApiVersion({ ApiVersion, MinAPIVersion = "0" }: EngineVersions): string {
  if (isOlder(apiVersions.newest, MinAPIVersion)) return MinAPIVersion;
  return isOlder(ApiVersion, apiVersions.newest) ? ApiVersion : apiVersions.newest;
}

/**
 * Puts a negotiated API version in every request. A request without one gets the engine's newest API, from which Docker
 * removes fields and routes that older versions keep.
 */
export function negotiateVersion({ modem }: Docker): void {
  const dial = modem.dial.bind(modem);
  let agreed: string | undefined;

  function send(...[request, answer]: Required<Parameters<typeof dial>>): void {
    const attempt = { ...request, path: `/v${agreed}${request.path}` };
    dial(attempt, (error, result) => {
      const isRefused = /client version [\d.]+ is too (old|new)/.test(error ? messageOf(error) : "");
      // Negotiate again next time: the engine's version has changed, or the engine is down and may be upgrading.
      if (isRefused || (error && !("statusCode" in error))) agreed = undefined;
      if (isRefused && !request.file) negotiate(request, answer, attempt.path);
      else answer(error, result);
    });
  }

  /** Each waiting request negotiates separately, so that its own deadline ends a negotiation that hangs. */
  function negotiate(...[request, answer, refused]: [...Parameters<typeof send>, string?]): void {
    const { abortSignal } = request;
    dial({ path: "/version", method: "GET", statusCodes: { 200: true }, abortSignal }, (error, result) => {
      if (error) return answer(error, null);
      agreed = chooseApiVersion(result as EngineVersions);
      if (refused?.startsWith(`/v${agreed}/`))
        answer(new Error(`it offers version ${agreed} of its API, but does not accept it`), null);
      else
        try {
          send(request, answer);
        } catch (fault) {
          // If it were thrown here, the error of a request that cannot be sent would crash the process instead of
          // failing the call.
          answer(fault as Error, null);
        }
    });
  }

  modem.dial = (request, answer = () => undefined) => (agreed ? send : negotiate)(request, answer);
}
