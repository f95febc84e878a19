import * as z from "zod";
import { body, flag, model, oneLine, optionalText, optionalTime, waitingFor } from "~/base/input/fields";
import { limitField, numberCursor } from "~/base/input/paging";
import { digestField } from "~/features/control/change-plans/plan";
import { commitField } from "../sources/fields";
import { deploymentKinds, deploymentStatuses, deploymentSteps, rollbackObstacle } from "./states";
import type { Deployment } from "./tables";

export const deploySchema = body({
  commit: commitField.nullish().describe("By default the head of the app's branch."),
});
export const rollbackChoicesSchema = body({
  deployment_id: oneLine(100, "Name the deployment to go back to."),
  keep_variables: flag
    .default(false)
    .describe("Run it with the app's present variables, and not those that it had."),
});
export const rollbackSchema = rollbackChoicesSchema.extend({ plan: digestField });
export const deploymentsQuery = z.object({ limit: limitField(100, 500), cursor: numberCursor });

export const deploymentSchema = model("Deployment", {
  id: z.string(),
  app_id: z.string(),
  number: z.number(),
  kind: z.enum(deploymentKinds),
  status: z.enum(deploymentStatuses),
  step: z.enum(deploymentSteps).nullable(),
  waiting_for: waitingFor,
  error: optionalText,
  branch: optionalText,
  commit: optionalText,
  commit_message: optionalText,
  commit_author: optionalText,
  image: optionalText,
  uploaded: z.boolean().describe("Built from an uploaded folder."),
  framework: optionalText,
  source_deployment_id: optionalText.describe(
    "The deployment whose image it runs or, for a build, whose code it builds again.",
  ),
  rollback_obstacle: optionalText.describe("Why the app cannot be rolled back to this one. Null if it can."),
  created_at: z.iso.datetime(),
  started_at: optionalTime,
  finished_at: optionalTime,
});

export type DeploymentView = z.output<typeof deploymentSchema>;

export function deploymentView(row: Omit<Deployment, "sealedVariables">): DeploymentView {
  return {
    id: row.id,
    app_id: row.appId,
    number: row.number,
    kind: row.kind,
    status: row.status,
    step: row.step,
    waiting_for: null,
    error: row.error,
    branch: row.branch,
    commit: row.commit,
    commit_message: row.commitMessage,
    commit_author: row.commitAuthor,
    image: row.image,
    uploaded: row.upload !== null,
    framework: row.framework,
    source_deployment_id: row.sourceDeploymentId,
    rollback_obstacle: rollbackObstacle(row),
    created_at: row.createdAt.toISOString(),
    started_at: row.startedAt?.toISOString() ?? null,
    finished_at: row.finishedAt?.toISOString() ?? null,
  };
}
