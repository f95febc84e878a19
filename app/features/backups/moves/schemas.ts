import * as z from "zod";
import { body, model, oneLine } from "~/base/input/fields";

const nodeSummary = z.object({ id: z.string(), name: z.string(), region: z.string() });

export const placementSchema = model("NodePlacement", {
  region: z.string().nullable().describe("Where it runs, or will."),
  nodes: z.array(
    nodeSummary.extend({
      replicas: z.number(),
      lacks: z.string().nullable().describe("What cannot be done on this node, and what that needs."),
    }),
  ),
  volumes: z
    .object({
      node: nodeSummary.nullable().describe("Null if it has left the swarm."),
      is_lost: z.boolean(),
      backup: z
        .object({ id: z.string(), taken_at: z.iso.datetime() })
        .nullable()
        .describe("The newest from which it could be restored elsewhere."),
      can_move_to: z.array(nodeSummary),
    })
    .nullable()
    .describe("Null for an app with no volume, and on one machine."),
});

export const moveSchema = body({
  node_id: oneLine(100, "Choose a node."),
  backup_id: oneLine(100)
    .optional()
    .describe(
      "Takes the volumes from this backup, and not from their node. It is needed when that node is lost.",
    ),
});

export type NodePlacement = z.output<typeof placementSchema>;
