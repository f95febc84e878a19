import type Docker from "dockerode";
import { messageOf } from "~/base/errors";

/** Those of Docker 20.10 and of 28.5: the oldest and the newest that the tests meet. */
export const apiVersions = { oldest: "1.41", newest: "1.51" } as const;

export interface EngineVersions {
  ApiVersion: string;
  MinAPIVersion?: string;
}

export const isOlder = (one: string, other: string): boolean =>
  one.localeCompare(other, "en", { numeric: true }) < 0;

/** The newest version that both sides know. An engine that has dropped all of Keelson's gets its own oldest. */
export function agreeVersion({ ApiVersion, MinAPIVersion = "0" }: EngineVersions): string {
  if (isOlder(apiVersions.newest, MinAPIVersion)) return MinAPIVersion;
  return isOlder(ApiVersion, apiVersions.newest) ? ApiVersion : apiVersions.newest;
}

/**
 * Makes every request name an agreed version of the API. One that names none gets the engine's newest, from which
 * Docker removes fields and routes that older versions keep.
 */
export function negotiateVersion({ modem }: Docker): void {
  const dial = modem.dial.bind(modem);
  let agreed: string | undefined;

  function send(...[request, answer]: Required<Parameters<typeof dial>>): void {
    const attempt = { ...request, path: `/v${agreed}${request.path}` };
    dial(attempt, (error, result) => {
      const isRefused = /client version [\d.]+ is too (old|new)/.test(error ? messageOf(error) : "");
      // The engine has been replaced by another version, or it is down and that may be happening now.
      if (isRefused || (error && !("statusCode" in error))) agreed = undefined;
      if (isRefused && !request.file) negotiate(request, answer, attempt.path);
      else answer(error, result);
    });
  }

  /** Each waiting request asks for itself, so that its own deadline ends a question that hangs. */
  function negotiate(...[request, answer, refused]: [...Parameters<typeof send>, string?]): void {
    const { abortSignal } = request;
    dial({ path: "/version", method: "GET", statusCodes: { 200: true }, abortSignal }, (error, result) => {
      if (error) return answer(error, null);
      agreed = agreeVersion(result as EngineVersions);
      if (refused?.startsWith(`/v${agreed}/`))
        answer(new Error(`it offers version ${agreed} of its API, but does not accept it`), null);
      else
        try {
          send(request, answer);
        } catch (fault) {
          // Thrown from here, a request that cannot be sent would end the process and not the call.
          answer(fault as Error, null);
        }
    });
  }

  modem.dial = (request, answer = () => undefined) => (agreed ? send : negotiate)(request, answer);
}
