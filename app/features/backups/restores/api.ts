import { changePlanSchema } from "~/features/control/change-plans/plan";
import { endpoint, type Endpoint } from "~/features/endpoint";
import { operationSchema } from "~/features/storage/operations/schemas";
import { previewRestore, requestRestore } from "./requests";
import { restoreChoicesSchema, restoreSchema, undoSchema, uploadQuery } from "./schemas";
import { previewUndo, requestUndo } from "./undo";
import { previewUpload, uploadData } from "./uploads";

const queued = { method: "post", status: 202, result: operationSchema } as const;
const preview = { method: "post", result: changePlanSchema } as const;

export const restoreEndpoints: Endpoint[] = [
  endpoint({
    ...preview,
    path: "/api/backups/{id}/restore/plan",
    summary: "List what a restore would change, and whose data that is",
    body: restoreChoicesSchema,
    handle: ({ platform, actor, id, body }) => previewRestore(platform, actor, id, body),
  }),
  endpoint({
    ...queued,
    path: "/api/backups/{id}/restore",
    summary: "Restore a backup or a part of it: in place, into a new volume, or as a new app",
    body: restoreSchema,
    handle: ({ platform, actor, id, body }) => requestRestore(platform, actor, id, body),
  }),
  endpoint({
    ...preview,
    path: "/api/operations/{id}/undo/plan",
    summary: "List what an undo would change, and whose data that is",
    handle: ({ platform, actor, id }) => previewUndo(platform, actor, id),
  }),
  endpoint({
    ...queued,
    path: "/api/operations/{id}/undo",
    summary: "Bring back what a restore, an upload or an import replaced, within 7 days",
    body: undoSchema,
    handle: ({ platform, actor, id, body }) => requestUndo(platform, actor, id, body),
  }),
  endpoint({
    ...preview,
    path: "/api/volumes/{id}/upload/plan",
    summary: "List what an upload would replace, and whose data that is",
    handle: ({ platform, actor, id }) => previewUpload(platform, actor, "volume", id),
  }),
  endpoint({
    ...queued,
    path: "/api/volumes/{id}/upload",
    summary: "Replace a volume's content with a tar archive, gzipped or not",
    query: uploadQuery,
    takesStream: true,
    handle: ({ platform, actor, id, stream, query }) =>
      uploadData(platform, actor, "volume", id, stream, query),
  }),
  endpoint({
    ...preview,
    path: "/api/databases/{id}/import/plan",
    summary: "List what an import would replace or remove, and whose data that is",
    handle: ({ platform, actor, id }) => previewUpload(platform, actor, "database", id),
  }),
  endpoint({
    ...queued,
    path: "/api/databases/{id}/import",
    summary: "Replace a database's content with a dump: plain, gzipped, or in PostgreSQL's custom format",
    query: uploadQuery,
    takesStream: true,
    handle: ({ platform, actor, id, stream, query }) =>
      uploadData(platform, actor, "database", id, stream, query),
  }),
];
