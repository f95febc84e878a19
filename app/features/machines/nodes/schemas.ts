import * as z from "zod";
import { engineAddressFault } from "~/adapters/runtimes/swarm/connection";
import { body, flag, model, oneLine, text } from "~/base/input/fields";
import { regionField } from "~/features/apps/apps/schemas";
import { regionNodeSchema } from "./regions";

export const nodeSchema = regionNodeSchema
  .extend({
    address: z.string(),
    state: z.enum(["ready", "draining", "unfit", "silent", "down"]),
    obstacle: z.string().nullable().describe("Why it is `unfit` to run apps."),
    is_home: z.boolean().describe("It builds, and holds the databases and restore tests."),
    cpus: z.number(),
    memory_bytes: z.number(),
    reserved_cpus: z.number(),
    reserved_memory_bytes: z.number(),
    has_open_ports: z
      .boolean()
      .nullable()
      .describe("Whether a container could reach its apps' ports. Null if that was not tried."),
    engine: z
      .object({
        address: z.string(),
        public_key: z.string().nullable().describe("For SSH: the line for the user's authorized_keys."),
        error: z.string().nullable(),
      })
      .nullable(),
    apps: z.array(
      z.object({ id: z.string(), name: z.string(), replicas: z.number(), has_volumes: z.boolean() }),
    ),
    seen_at: z.iso.datetime(),
  })
  .meta({ id: "Node" });

export const joiningSchema = model("Joining", {
  join_command: z.string(),
  firewall_commands: z.string().describe("Run on every node. They close apps' ports to all but the edges."),
});

export const nodeChangeSchema = body({ region: regionField, draining: flag }).partial();

const pem = (what: string): z.ZodOptional<z.ZodType<string>> =>
  text(20_000, `Paste ${what}.`)
    .regex(/-----BEGIN /, `Paste ${what} in PEM form.`)
    .optional();

export const engineSchema = body({
  address: oneLine(300, "Enter the engine's address.")
    .overwrite((address) => address.replace(/^tcp:(?=.*:2376$)/, "https:").replace(/^tcp:/, "http:"))
    .superRefine((address, context) => {
      const message = engineAddressFault(address);
      if (message) context.addIssue({ code: "custom", message });
    }),
  host_keys: text(20_000)
    .optional()
    .describe("For SSH. By default those that the server shows now are pinned."),
  ca_certificate: pem("the authority's certificate"),
  certificate: pem("the client's certificate"),
  private_key: pem("the client's key"),
});

export type NodeView = z.output<typeof nodeSchema>;
export type Joining = z.output<typeof joiningSchema>;
