import type { LoaderFunctionArgs } from "@remix-run/node";
import { traefikConfiguration } from "~/features/deploy/routing/traefik";
import { errorResponse } from "~/web/api/errors";
import { countRequest, visitOf } from "~/web/visit";

export async function loader(args: LoaderFunctionArgs): Promise<Response> {
  const visit = visitOf(args);
  const { platform, request, query } = visit;
  try {
    return Response.json(await traefikConfiguration(platform, request.headers.get("authorization"), query));
  } catch (error) {
    // Only refusals are counted, so that nobody can use up Traefik's turn.
    const excess = await countRequest(visit, undefined).catch((refusal: unknown) => refusal);
    return errorResponse(excess ?? error, platform.log);
  }
}
