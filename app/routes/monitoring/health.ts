import type { LoaderFunctionArgs } from "@remix-run/node";
import { checkHealth } from "~/features/machines/installation/health";

export async function loader({ context }: LoaderFunctionArgs): Promise<Response> {
  const health = await checkHealth(context.platform);
  return Response.json(health, { status: health.status === "down" ? 503 : 200 });
}
