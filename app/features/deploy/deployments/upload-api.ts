import { operation, type Operation } from "~/features/endpoint";
import { deploymentSchema } from "./schemas";
import { deployUpload } from "./upload";

export const uploadOperations: Operation[] = [
  operation({
    method: "post",
    path: "/api/apps/{id}/uploads",
    summary: "Build and release a folder, sent as a .tar.gz",
    takesStream: true,
    status: 202,
    result: deploymentSchema,
    handle: ({ platform, actor, id, stream }) => deployUpload(platform, actor, id, stream),
  }),
];
