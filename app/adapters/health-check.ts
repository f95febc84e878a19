import http from "node:http";
import { codeOf } from "~/base/errors";

export interface Address {
  host: string;
  port: number;
}

export type HealthResult = { status: number } | { silent: string };

/** Sends one GET on a new connection from outside the app, so that the image needs no tools such as curl. */
export function checkHttpHealth(
  address: Address,
  { path, headers, timeoutMs }: { path: string; headers: Record<string, string>; timeoutMs: number },
  signal?: AbortSignal,
): Promise<HealthResult> {
  return new Promise((resolve) => {
    const options = { ...address, path, agent: false, signal, maxHeaderSize: 64 * 1024 };
    const request = http.get({ ...options, headers: { "user-agent": "keelson-health-check", ...headers } });
    const timer = setTimeout(() => request.destroy(new Error("timeout")), timeoutMs);
    request.on("close", () => clearTimeout(timer));
    request.on("error", (error) => resolve({ silent: codeOf(error) ?? error.message }));
    request.on("response", (response) => {
      resolve({ status: response.statusCode ?? 0 });
      // Read the body, so that the app does not log a broken pipe. The timer ends an endless body.
      response.on("error", () => undefined).resume();
    });
  });
}
