import * as z from "zod";
import { pageSchema } from "~/base/paging";
import { decodeText } from "~/base/text";
import { operation, type Operation } from "../operation";
import { importVariables, listVariables, removeVariable, setVariables } from "./edit";
import { importVariablesSchema, setVariablesSchema, variableSchema } from "./schemas";

const result = pageSchema(variableSchema);

export const variableOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/apps/{id}/env",
    summary: "List an app's variables with their values",
    result,
    handle: async ({ platform, actor, id }) => ({
      items: await listVariables(platform, actor, id),
      next: null,
    }),
  }),
  operation({
    method: "put",
    path: "/api/apps/{id}/env",
    summary: "Add or replace variables. They apply from the next restart or deploy",
    body: setVariablesSchema,
    result,
    handle: async ({ platform, actor, id, body }) => ({
      items: await setVariables(platform, actor, id, body),
      next: null,
    }),
  }),
  operation({
    method: "delete",
    path: "/api/apps/{id}/env/{key}",
    summary: "Remove a variable",
    result,
    handle: async ({ platform, actor, id, params }) => ({
      items: await removeVariable(platform, actor, id, params.key ?? ""),
      next: null,
    }),
  }),
  operation({
    method: "post",
    path: "/api/apps/{id}/env/import",
    summary: "Import a .env file, all or nothing",
    query: z.object({ replace: z.enum(["true", "false"]).optional().describe("For a file sent as bytes.") }),
    body: importVariablesSchema,
    acceptsFile: true,
    result: result.extend({ warnings: z.array(z.string()) }),
    async handle({ platform, actor, id, query: { replace = "false" }, body }) {
      const flag = ["true", "false"].includes(replace) ? replace === "true" : replace;
      const input = body instanceof Uint8Array ? { content: decodeText(body), replace: flag } : body;
      return { ...(await importVariables(platform, actor, id, input)), next: null };
    },
  }),
];
