import { request, type IncomingMessage, type RequestOptions } from "node:http";
import path from "node:path";
import { controlAddressFile, type ControlAddress } from "~/base/network/edge-protocol";
import { readJson } from "~/base/system/files";

/** Read again for each call, because the control plane gets a different port at each start. */
export async function findControlPlane(runFolder: string): Promise<ControlAddress> {
  const control = await readJson<ControlAddress>(path.join(runFolder, controlAddressFile));
  if (!control) throw new Error("The control plane has not started yet.");
  return control;
}

export function post(
  { host, port, token }: ControlAddress,
  options: Pick<RequestOptions, "path" | "signal" | "timeout">,
  body: object,
): Promise<IncomingMessage> {
  return new Promise((resolve, reject) => {
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    const call = request({ ...options, host, port, method: "POST", headers });
    if (options.timeout)
      call.on("timeout", () => call.destroy(new Error("The control plane did not answer in time.")));
    call.on("response", resolve).on("error", reject).end(JSON.stringify(body));
  });
}
