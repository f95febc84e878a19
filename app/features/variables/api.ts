import * as z from "zod";
import { pageSchema } from "~/base/paging";

import { operation, type Call, type Operation } from "../operation";
import { importVariables, removeVariable, revealVariables, setVariables } from "./edit";
import { importVariablesSchema, setVariablesSchema, variableSchema } from "./schemas";

const result = pageSchema(variableSchema);

async function listed({ platform, actor, id }: Call): Promise<z.output<typeof result>> {
  return { items: await revealVariables(platform, actor, id), next: null };
}

export const variableOperations: Operation[] = [
  operation({
    method: "get",
    path: "/api/apps/{id}/env",
    summary: "List an app's variables with their values",
    result,
    handle: listed,
  }),
  operation({
    method: "put",
    path: "/api/apps/{id}/env",
    summary: "Add or replace variables. They apply from the next restart or deploy",
    body: setVariablesSchema,
    result,
    handle: (call) => setVariables(call.platform, call.actor, call.id, call.body).then(() => listed(call)),
  }),
  operation({
    method: "delete",
    path: "/api/apps/{id}/env/{key}",
    summary: "Remove a variable",
    result,
    handle: (call) =>
      removeVariable(call.platform, call.actor, call.id, call.params.key ?? "").then(() => listed(call)),
  }),
  operation({
    method: "post",
    path: "/api/apps/{id}/env/import",
    summary: "Import a .env file, all or nothing",
    query: z.object({ replace: z.enum(["true", "false"]).optional().describe("For a file sent as bytes.") }),
    body: importVariablesSchema,
    acceptsFile: true,
    result: result.extend({ warnings: z.array(z.string()) }),
    async handle(call) {
      const { platform, actor, id, body } = call;
      const { replace = "false" } = call.query;
      const flag = ["true", "false"].includes(replace) ? replace === "true" : replace;
      const input = body instanceof Uint8Array ? { content: body, replace: flag } : body;
      return { ...(await importVariables(platform, actor, id, input)), ...(await listed(call)) };
    },
  }),
];
