import { endpoint, type Endpoint } from "~/features/endpoint";
import { commandSchema, runCommand } from "./run";

export const commandEndpoints: Endpoint[] = [
  endpoint("POST /api/apps/{id}/run", {
    summary:
      "Run a command in the live release's image: `stdout` and `stderr` events in base64, then `exit` with its `code`, or `error`",
    body: commandSchema,
    open: ({ platform, actor, id, body }) => runCommand(platform, actor, id, body),
  }),
];
