import type { ReactElement } from "react";
import { Status } from "~/ui/status";
import type { WebhookView } from "../schemas";

export function ChannelStatus({ of: { enabled, failing } }: { of: WebhookView }): ReactElement {
  return <Status of={!enabled ? "paused" : failing ? "failing" : "active"} />;
}
