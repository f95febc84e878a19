import type { LoaderFunctionArgs } from "@remix-run/node";
import { apiRouter } from "~/web/api/router";

export async function loader({ request, context }: LoaderFunctionArgs): Promise<Response> {
  return apiRouter.fetch(request, context);
}

export const action = loader;
