import { operation, type Operation } from "~/features/endpoint";
import { getScan } from "./queries";
import { scanSchema } from "./schemas";

export const scanOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/deployments/{id}/scan",
    summary: "Read the scan of a deployment's image, with its findings",
    result: scanSchema,
    handle: ({ platform, actor, id }) => getScan(platform, actor, id),
  }),
];
