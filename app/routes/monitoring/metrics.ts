import type { LoaderFunctionArgs } from "@remix-run/node";
import { readMetrics } from "~/features/monitoring/usage/metrics";
import { errorResponse } from "~/web/api/errors";

export function loader({ context: { platform }, request }: LoaderFunctionArgs): Promise<Response> {
  return readMetrics(platform, request.headers.get("authorization")).then(
    (text) => new Response(text, { headers: { "content-type": "text/plain; version=0.0.4; charset=utf-8" } }),
    (error: unknown) => errorResponse(error, platform.log),
  );
}
