import { failure } from "~/base/errors";
import { loadConfig } from "~/base/settings/config";
import { second } from "~/base/time";
import { requestLocalEdge } from "./own-edge";

/** For a container's health check. An edge is healthy as long as it responds, even if the control plane is down. */
export async function checkOwnHealth(edgeOnly = false): Promise<void> {
  const config = loadConfig();
  const answer = await requestLocalEdge(config, "/health", 5 * second);
  if (!answer) throw failure(`Nothing answers on port ${config.PORT}.`);
  if (answer.status !== 200 && !edgeOnly) throw failure(`Keelson is not ready (HTTP ${answer.status}).`);
}
