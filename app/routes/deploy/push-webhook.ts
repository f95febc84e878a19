import type { ActionFunctionArgs } from "@remix-run/node";
import { receiveWebhook } from "~/features/deploy/auto-deploy/deliveries";
import { errorResponse } from "~/web/api/errors";

export function loader(): Response {
  const message = "This address takes a git host's pushes, by POST. Give it to the host as a webhook.";
  return Response.json({ error: "not_found", message }, { status: 404 });
}

export async function action({
  request,
  params,
  context: { platform, address },
}: ActionFunctionArgs): Promise<Response> {
  try {
    const target = { host: params.provider ?? "", appId: params.app_id ?? "" };
    const delivery = await receiveWebhook(
      platform,
      target,
      { headers: request.headers, body: Buffer.from(await request.arrayBuffer()) },
      address,
    );
    return Response.json(delivery, { status: delivery.deployment_id ? 202 : 200 });
  } catch (error) {
    return errorResponse(error, platform.log);
  }
}
