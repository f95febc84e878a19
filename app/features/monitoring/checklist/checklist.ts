import { eq, sql } from "drizzle-orm";
import * as z from "zod";
import { body, flag, model } from "~/base/input/fields";
import { parse } from "~/base/input/validation";
import { only, updateRow } from "~/base/state/database";
import { authorize, type Actor } from "~/features/identity/accounts/actor";
import { workspaces } from "~/features/identity/accounts/tables";
import type { BasicPlatform } from "~/features/platform";

export const checklistSchema = model("Checklist", {
  deployed: z.boolean(),
  has_domain: z.boolean().describe("A domain is verified."),
  has_remote_backup: z.boolean().describe("A backup has reached an off-site destination."),
  passed_drill: z.boolean(),
  hidden: z.boolean(),
});

export const checklistChangeSchema = body({ hidden: flag });

export type Checklist = z.output<typeof checklistSchema>;

/** A new workspace's first steps. */
export async function getChecklist({ db }: BasicPlatform, { workspaceId }: Actor): Promise<Checklist> {
  const exists = (rows: string): ReturnType<typeof sql<boolean>> =>
    sql<boolean>`exists (select from ${sql.raw(rows)} and workspace_id = ${workspaceId})`;
  return only(
    await db
      .select({
        deployed: exists("apps where current_deployment_id is not null"),
        has_domain: exists("domains join apps on apps.id = app_id where verified_at is not null"),
        has_remote_backup: exists(
          "backup_copies join destinations on destinations.id = destination_id where status = 'succeeded' and is_off_machine",
        ),
        passed_drill: exists("operations where kind = 'drill' and status = 'succeeded'"),
        hidden: workspaces.hidesChecklist,
      })
      .from(workspaces)
      .where(eq(workspaces.id, workspaceId)),
  );
}

export async function changeChecklist(
  store: BasicPlatform,
  actor: Actor,
  input: unknown,
): Promise<Checklist> {
  authorize(actor, "write");
  const { hidden: hidesChecklist } = parse(checklistChangeSchema, input);
  await updateRow(store.db, workspaces, actor.workspaceId, { hidesChecklist });
  return getChecklist(store, actor);
}
